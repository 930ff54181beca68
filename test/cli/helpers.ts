import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { createNode } from '../../src/index.ts'
import { Output } from '../lab/harness/process.ts'
import type { TesserasNode } from '../../src/index.ts'
import type { ChildProcess } from 'node:child_process'

export const BINARY = fileURLToPath(new URL('../../src/cli/bin/tesseras.ts', import.meta.url))

/**
 * Keeps a command's sockets off every network but this machine's own
 */
export const LOOPBACK = '--listen 127.0.0.1:0'

export interface Running {
  child: ChildProcess
  stdout: Output
  stderr: Output
  exited: Promise<{ code: number | null, stdout: Buffer, stderr: string }>
}

/**
 * A user with a home folder of their own, who runs the real command
 */
export class User {
  readonly home = mkdtempSync(join(tmpdir(), 'tesseras-cli-'))
  private readonly running: Running[] = []
  private readonly nodes: TesserasNode[] = []

  /**
   * The words of `line` are the arguments. Without `input`, stdin stays open.
   */
  start (line: string, { input = undefined, env = {} } = {}): Running {
    const child = spawn(process.execPath, [BINARY, ...line.split(' ').filter(word => word !== '')], {
      cwd: this.home,
      env: { HOME: this.home, NODE_COMPILE_CACHE: join(tmpdir(), 'tesseras-compile-cache'), ...env }
    })
    const explain = (problem: string): Error => new Error(`"tesseras ${line}" ${problem}; its stderr: ${stderr.bytes.toString()}`)
    const stdout = new Output(child.stdout, explain)
    const stderr = new Output(child.stderr, explain)
    const running = { child, stdout, stderr, exited: once(child, 'close').then(([code]) => ({ code, stdout: stdout.bytes, stderr: stderr.bytes.toString() })) }

    child.stdin.on('error', () => {})
    this.running.push(running)

    if (input !== undefined) {
      child.stdin.end(input)
    }

    return running
  }

  async run (line: string, options = {}): Running['exited'] {
    return this.start(line, { input: '', ...options }).exited
  }

  /**
   * The stdout of a command that must succeed
   */
  async output (line: string, options = {}): Promise<string> {
    const { code, stdout, stderr } = await this.run(line, options)

    if (code !== 0) {
      throw new Error(`"tesseras ${line}" exited with ${code}: ${stderr}`)
    }

    return stdout.toString()
  }

  /**
   * A node in this process, which starts far sooner than a command, and the flags that join through it
   */
  async node (init = {}): Promise<{ node: TesserasNode, flags: string }> {
    const node = await createNode({ listen: ['127.0.0.1:0'], ...init })
    this.nodes.push(node)

    return { node, flags: `${LOOPBACK} --bootstrap ${node.getMultiaddrs()[0].toString()}` }
  }

  async leave (): Promise<void> {
    this.running.forEach(({ child }) => child.kill('SIGKILL'))
    await Promise.all([...this.running.map(async ({ exited }) => exited), ...this.nodes.map(async node => node.stop())])
    rmSync(this.home, { recursive: true, force: true })
  }
}

export function jsonLines (text: string | Buffer): any[] {
  return text.toString().trimEnd().split('\n').map(line => JSON.parse(line))
}
