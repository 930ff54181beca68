import { Agent } from './agent.js'
import { loopback } from './networks.js'

const TIME_LIMIT = 300_000

/**
 * One repeat of one column. Its processes and namespaces end with it.
 */
export class Trial {
  #agents = []
  #cleanups = []
  #settings
  #loopback

  constructor (settings) {
    this.#settings = settings
    this.quick = settings.quick
  }

  async run (row, column) {
    const { timeLimit = TIME_LIMIT } = row
    let timer
    const overdue = new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no result within ${timeLimit / 1000} s`)), timeLimit)
    })

    try {
      return await Promise.race([row.run(this, column), overdue])
    } finally {
      clearTimeout(timer)
      await Promise.all(this.#agents.map(agent => agent.kill()))
      this.#cleanups.reverse().forEach(cleanup => cleanup())
    }
  }

  /**
   * The socket that each process's nodes of ours reported
   */
  get sockets () {
    return this.#agents.flatMap(agent => agent.socket ?? [])
  }

  defer (cleanup) {
    this.#cleanups.push(cleanup)
  }

  /**
   * A fresh process that runs a module of agents/
   *
   * @param {string} module
   * @param {{ namespace?: object, ip: string, nodeFlags?: string[], env?: object }} [host]
   */
  spawn (module, host = (this.#loopback ??= loopback(this))) {
    const agent = new Agent(module, host, this.#settings.root)

    this.#agents.push(agent)

    return agent
  }

  /**
   * Marks the part that a CPU profile covers
   *
   * @param {Record<string, Agent>} agents - by the name that each profile gets
   * @param {() => Promise<unknown>} work
   */
  async timed (agents, work) {
    const { profile } = this.#settings
    const profiled = profile == null ? [] : Object.entries(agents)

    await Promise.all(profiled.map(([, agent]) => agent.call('startProfile')))
    const result = await work()

    for (const summary of await Promise.all(profiled.map(([role, agent]) => agent.call('saveProfile', `${profile}-${role}.cpuprofile`)))) {
      process.stderr.write(summary)
    }

    return result
  }
}
