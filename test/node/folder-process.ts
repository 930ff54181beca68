import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'

const SCRIPT = fileURLToPath(new URL('folder-node.js', import.meta.url))

/**
 * Runs folder-node.js, through the command `wrapper` if there is one
 */
export class FolderProcess {
  readonly child
  private readonly lines
  private readonly exited

  constructor (args: string[], wrapper: string[] = []) {
    const [command, ...rest] = [...wrapper, process.execPath, SCRIPT, ...args]

    this.child = spawn(command, rest, { stdio: ['pipe', 'pipe', 'inherit'], env: { ...process.env, NODE_OPTIONS: '' }, timeout: 120_000, killSignal: 'SIGKILL' })
    this.child.stdin.on('error', () => {})
    this.lines = createInterface(this.child.stdout)[Symbol.asyncIterator]()
    this.exited = once(this.child, 'exit')
  }

  async ask (...command): Promise<any> {
    this.child.stdin.write(`${JSON.stringify(command)}\n`)
    const { value, done } = await this.lines.next()

    if (done === true) {
      throw new Error('the node ended early')
    }

    return JSON.parse(value)
  }

  async stop (): Promise<void> {
    this.child.stdin.end()
    await this.exited
  }

  async kill (): Promise<void> {
    this.child.kill('SIGKILL')
    await this.exited
  }
}
