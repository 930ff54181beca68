import { tesseras } from '../../src/index.ts'
import { startServices } from '../../src/testing/index.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'

const KINDS = ['port-restricted', 'symmetric']

/**
 * A public node with the `busy` preset, and idle clients that run all the services behind NATs of both kinds
 */
export class BusyWorld extends World {
  readonly clients = []
  private init

  static async create (seed, { others = 0, host = {}, init = {} }: any = {}): Promise<BusyWorld> {
    const world = new BusyWorld(seed)
    world.init = { preset: 'busy', ...init }
    world.servers.push(await world.add(host, world.init))

    for (let i = 0; i < others; i++) {
      world.servers.push(await world.add({}, { preset: 'busy' }))
    }

    return world
  }

  get server (): any {
    return this.servers[0]
  }

  /**
   * The registrations and the proxy leases that the server holds for clients. The other servers register too.
   */
  get held (): number[] {
    const { dtun, proxy } = this.server.udpEndpoint.getStats()

    return [dtun.held - (this.servers.length - 1), proxy.clients]
  }

  /**
   * Starts 200 clients a second, `perNat` of them behind each address
   */
  async addClients (count, { perNat = 1, timeout = 5 * MINUTE, bootstrap = this.server.address } = {}): Promise<void> {
    let nat

    for (let i = 0; i < count; i++) {
      nat = i % perNat === 0 ? this.network.addNat({ kind: KINDS[this.clients.length % (2 * perNat) < perNat ? 0 : 1], timeout }) : nat
      const host = nat.addHost()
      const node = await this.run(startServices(host, tesseras({ platform: host.platform, bootstrap: [bootstrap] })))
      this.clients.push(Object.assign(node, node.services))
      await this.advance(5)
    }
  }

  /**
   * Ends the server, and after `outage` ms starts a new one with its key, port and datastore
   */
  async restart (how: 'stop' | 'crash', outage = 5 * SECOND): Promise<void> {
    const { host, port, privateKey, datastore } = this.server
    const bootstrap = this.servers.slice(1).map(({ address }) => address)

    await (how === 'stop' ? this.run(this.server.stop()) : host.kill())
    await this.advance(outage)

    const node = await this.run(startServices(host, tesseras({ platform: host.platform, bootstrap, ...this.init }), { port, privateKey, datastore }))
    this.servers[0] = Object.assign(node, node.services, { id: this.server.id })
  }

  /**
   * The ms until the server holds both leases of `count` clients. It throws after a minute.
   */
  async untilHeld (count = this.clients.length): Promise<number> {
    return this.until(() => this.held.every(held => held === count), MINUTE)
  }

  /**
   * What a newcomer behind a symmetric NAT gets back from a sample of the clients, dialled by ID alone
   */
  async echoes (count): Promise<string[]> {
    const caller = await this.add({ nat: 'symmetric' }, { dtun: { register: false }, natProxy: { proxyCount: 0 } })
    const echoes = []

    for (let i = 0; i < count; i++) {
      echoes.push(await this.echo(caller, this.clients[Math.floor((i + 0.5) * this.clients.length / count)]))
    }

    await this.run(caller.stop())

    return echoes
  }
}
