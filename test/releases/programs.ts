import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Version } from './versions.ts'

const TIME_LIMIT = 60_000

// the user's own bootstrap nodes and network key must not reach a test
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('TESSERAS_')))

function argumentsOf ({ root, manifest }: Version, [program, ...words]: string[]): string[] {
  return [join(root, manifest.bin[program]), ...words]
}

/**
 * Runs a command line, such as `['tesseras', 'get', 'key']`, to its end
 */
export async function run (version: Version, words: string[], input: Uint8Array | string = ''): Promise<{ code: unknown, stdout: string, stderr: string }> {
  return new Promise(resolve => {
    const child = execFile(process.execPath, argumentsOf(version, words), { env, timeout: TIME_LIMIT }, (error, stdout, stderr) => {
      resolve({ code: error == null ? 0 : error.code, stdout, stderr })
    })

    // a program need not read its input
    child.stdin.on('error', () => {}).end(input)
  })
}

export interface Running {
  /**
   * The next line of stdout
   */
  next(): Promise<any>
  stop(): Promise<void>
}

/**
 * Starts a command that runs until it is stopped, with `--json`
 */
export function start (version: Version, words: string[]): Running {
  const child = spawn(process.execPath, [...argumentsOf(version, words), '--json'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(child, 'exit')
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()

  return {
    async next () {
      const { done, value } = await lines.next()

      if (done === true) {
        throw new Error(`${words.join(' ')} of ${version.name} has ended`)
      }

      return JSON.parse(value)
    },

    async stop () {
      child.kill()
      await exited
    }
  }
}
