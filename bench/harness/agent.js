import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'

/**
 * A child process whose module's exports can be called from here
 */
export class Agent {
  #child
  #exited
  #calls = new Map()
  #lastId = 0

  constructor (module, { namespace, ip, nodeFlags = [], env }, root) {
    const inside = namespace == null ? [] : ['ip', 'netns', 'exec', namespace.name]
    const [command, ...args] = [...inside, process.execPath, '--expose-gc', ...nodeFlags, join(import.meta.dirname, 'child.js'), module]

    this.ip = ip
    this.#child = spawn(command, args, { stdio: ['ignore', 2, 2, 'ipc'], serialization: 'advanced', env: { ...process.env, ...env, BENCH_PACKAGE: root } })
    this.#child.on('message', ({ id, socket, ...outcome }) => {
      if (socket == null) {
        this.#calls.get(id)(outcome)
      } else {
        this.socket = socket
      }
    })
    this.#exited = once(this.#child, 'exit').then(([code, signal]) => ({ error: `the ${module} process ended with ${signal ?? code}` }))
  }

  async call (name, ...args) {
    const id = ++this.#lastId
    const answered = new Promise(resolve => this.#calls.set(id, resolve))

    // a send fails only if the child is gone, which its exit reports
    this.#child.send({ id, name, args }, () => {})
    const { result, error } = await Promise.race([answered, this.#exited])

    this.#calls.delete(id)

    if (error != null) {
      throw new Error(error)
    }

    return result
  }

  /**
   * A silent death. The ports stay bound, so not even the kernel answers for them.
   */
  freeze () {
    const kill = () => this.#child.kill('SIGKILL')

    // frozen, it cannot notice that we have gone
    process.once('exit', kill)
    this.#child.once('exit', () => process.off('exit', kill))
    this.#child.kill('SIGSTOP')
  }

  async kill () {
    this.#child.kill('SIGKILL')
    await this.#exited
  }
}
