import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'

/**
 * Runs a script from this folder, which writes one JSON object a line
 */
export function runScript (name, ...args): { next(): Promise<any>, kill(signal): Promise<void>, exited: Promise<unknown[]> } {
  const child = spawn(process.execPath, [fileURLToPath(new URL(name, import.meta.url)), ...args], { stdio: ['ignore', 'pipe', 'inherit'], env: { ...process.env, NODE_OPTIONS: '' }, timeout: 120_000, killSignal: 'SIGKILL' })
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  const exited = once(child, 'exit')

  return {
    exited,
    async next () {
      const { value, done } = await lines.next()

      if (done === true) {
        throw new Error(`${name} ended early`)
      }

      return JSON.parse(value)
    },
    async kill (signal) {
      child.kill(signal)
      await exited
    }
  }
}
