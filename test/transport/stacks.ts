import { stop } from '@libp2p/interface'
import { createLibp2p } from 'libp2p'
import { withTesseras } from '../../src/index.ts'
import { createNetwork } from '../../src/testing/index.ts'
import type { Libp2p, Stream } from '@libp2p/interface'

export const PROTOCOL = '/test/1.0.0'

/**
 * libp2p stacks on a simulated network. libp2p's own timers stay real, and so never fire in the moment that a test takes.
 */
export class Stacks {
  readonly network = createNetwork({ seed: 1, crypto: 'modelled', link: { delay: 25, bandwidth: 100e6 } })
  private readonly nodes: Libp2p[] = []

  async add (options: any = {}, init = {}, host = this.network.addHost()): Promise<any> {
    const addresses = { listen: ['/ip4/0.0.0.0/udp/4000'], announce: [`/ip4/${host.ip}/udp/4000`] }
    const node = await this.run(createLibp2p(withTesseras({ addresses, ...options }, { platform: host.platform, ...init })))
    this.nodes.push(node)

    return Object.assign(node, { host })
  }

  async openStream (from: Libp2p, to: Libp2p): Promise<[Stream, Stream]> {
    const accepted = Promise.withResolvers<Stream>()
    await to.handle(PROTOCOL, stream => { accepted.resolve(stream) }, { force: true })

    return this.run(Promise.all([from.dialProtocol(to.getMultiaddrs(), PROTOCOL), accepted.promise]))
  }

  async run (work): Promise<any> {
    return this.network.run(work, { limit: 60_000 })
  }

  async stop (): Promise<void> {
    await this.run(stop(...this.nodes))
  }
}
