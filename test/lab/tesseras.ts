import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Host, LabProcess, Outcome } from './harness/index.ts'

const BINARY = fileURLToPath(new URL('../../src/cli/bin/tesseras.ts', import.meta.url))
const home = mkdtempSync(join(tmpdir(), 'tesseras-lab-'))
const env = { XDG_CONFIG_HOME: home, NODE_COMPILE_CACHE: join(tmpdir(), 'tesseras-compile-cache'), TESSERAS_BOOTSTRAP: undefined, TESSERAS_NETWORK_KEY: undefined }

process.on('exit', () => { rmSync(home, { recursive: true, force: true }) })

/**
 * Starts the real command on a host. The words of `line` are its arguments.
 */
export function start (host: Host, line: string, input?: string | Uint8Array, extraEnv = {}): LabProcess {
  return host.spawn([process.execPath, BINARY, ...line.split(' ')], { env: { ...env, ...extraEnv }, input })
}

export async function run (host: Host, line: string, input: string | Uint8Array = ''): Promise<Outcome> {
  return start(host, line, input).exited(100_000)
}

/**
 * The stdout of a command that must succeed
 */
export async function output (host: Host, line: string, input?: string | Uint8Array): Promise<string> {
  const { code, stdout, stderr } = await run(host, line, input)

  if (code !== 0) {
    throw new Error(`"tesseras ${line}" exited with ${code}: ${stderr}`)
  }

  return stdout.toString()
}

/**
 * Starts `serve`, and resolves at its ready line
 */
export async function serve (host: Host, flags = ''): Promise<{ process: LabProcess, peerId: string, addresses: string[] }> {
  const process = start(host, `serve --json ${flags}`.trim())

  return { process, ...JSON.parse(await process.stdout.line()) }
}
