import { spawn } from 'node:child_process'
import { EventEmitter, once } from 'node:events'
import type { ChildProcess } from 'node:child_process'
import type { Readable, Writable } from 'node:stream'

export interface SpawnOptions {
  /**
   * Added to this process's environment
   */
  env?: Record<string, string>
  cwd?: string

  /**
   * All of stdin. Without it, stdin stays open.
   */
  input?: string | Uint8Array
}

export interface Outcome {
  code: number | null
  signal: NodeJS.Signals | null
  stdout: Buffer
  stderr: string
}

const DEFAULT_TIMEOUT = 30_000
const NEWLINE = 0x0a

// the machine's own is out of the lab's reach
const NO_HTTP_PROXY = { HTTPS_PROXY: undefined, https_proxy: undefined, NO_PROXY: undefined, no_proxy: undefined }

/**
 * All that a process has written to one stream, which can also be read line by line
 */
export class Output {
  private chunks: Buffer[] = []
  private position = 0
  private ended = false
  private readonly changes = new EventEmitter()
  private readonly explain: (problem: string) => Error

  constructor (stream: Readable, explain: (problem: string) => Error) {
    this.explain = explain
    stream.on('data', chunk => {
      this.chunks.push(chunk)
      this.changes.emit('change')
    })
    stream.on('close', () => {
      this.ended = true
      this.changes.emit('change')
    })
  }

  get bytes (): Buffer {
    if (this.chunks.length !== 1) {
      this.chunks = [Buffer.concat(this.chunks)]
    }

    return this.chunks[0]
  }

  /**
   * The next whole line that matches. Lines before it are skipped.
   */
  async line (pattern = /^/, timeout = DEFAULT_TIMEOUT): Promise<string> {
    const signal = AbortSignal.timeout(timeout)

    for (;;) {
      const end = this.bytes.indexOf(NEWLINE, this.position)

      if (end >= 0) {
        const line = this.bytes.toString('utf8', this.position, end)

        this.position = end + 1

        if (pattern.test(line)) {
          return line
        }
      } else if (this.ended) {
        throw this.explain(`ended with no line that matches ${pattern}`)
      } else {
        await once(this.changes, 'change', { signal }).catch(() => {
          throw this.explain(`wrote no line that matches ${pattern} within ${timeout} ms`)
        })
      }
    }
  }
}

/**
 * A command running in a network namespace
 */
export class LabProcess {
  readonly stdin: Writable
  readonly stdout: Output
  readonly stderr: Output
  private readonly child: ChildProcess
  private readonly command: string[]
  private readonly outcome: Promise<Outcome>

  constructor (namespace: string, command: string[], { env, cwd, input }: SpawnOptions = {}) {
    // ip replaces itself with the command, so the pid is the command's own
    const child = spawn('ip', ['netns', 'exec', namespace, ...command], { cwd, env: { ...process.env, ...NO_HTTP_PROXY, ...env } })

    this.child = child
    this.command = command
    this.stdin = child.stdin
    this.stdout = new Output(child.stdout, problem => this.explain(problem))
    this.stderr = new Output(child.stderr, problem => this.explain(problem))
    this.outcome = once(child, 'close').then(([code, signal]) => ({ code, signal, stdout: this.stdout.bytes, stderr: this.stderr.bytes.toString() }))

    // a command may exit before it has read its input; its exit code tells the story
    child.stdin.on('error', () => {})

    if (input !== undefined) {
      child.stdin.end(input)
    }
  }

  get pid (): number | undefined {
    return this.child.pid
  }

  kill (signal: NodeJS.Signals = 'SIGTERM'): void {
    this.child.kill(signal)
  }

  /**
   * Waits for the exit. A command that overstays is killed, and this rejects.
   */
  async exited (timeout = DEFAULT_TIMEOUT): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.kill('SIGKILL')
        reject(this.explain(`did not exit within ${timeout} ms`))
      }, timeout)

      this.outcome.finally(() => { clearTimeout(timer) }).then(resolve, reject)
    })
  }

  private explain (problem: string): Error {
    return new Error(`"${this.command.join(' ')}" ${problem}; its stderr ends: ${this.stderr.bytes.subarray(-2000).toString()}`)
  }
}
