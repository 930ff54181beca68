import { tesseras } from '../../src/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { toNodeId } from '../../src/wire/id.ts'
import { RustNode } from './rust-node.ts'

export const texts = (entries): string[] => entries.map(({ value }) => Buffer.from(value).toString())

/**
 * v0 leaves packets of up to 4 KiB to IP fragmentation, which the simulator does not do
 */
const WIDE = { link: { mtu: 9000 } }

/**
 * A simulated network for both kinds of node. The model signs for real, so ours must too.
 */
export class MixedNetwork {
  readonly network
  readonly rustNodes: RustNode[] = []

  constructor (seed, link = {}) {
    this.network = createNetwork({ seed, link: { delay: 20, ...link } })
  }

  get forbidden (): string[] {
    return this.rustNodes.flatMap(node => node.forbidden)
  }

  async addRust (via?): Promise<RustNode> {
    const host = this.network.addHost(WIDE)
    const node = await this.run(RustNode.start(host.platform, host.ip, `rust ${this.rustNodes.length}`))
    this.rustNodes.push(node)

    if (via != null) {
      await this.run(node.join(via.at ?? via.address))
    }

    return node
  }

  async addOurs (via?, init = {}, where = {}): Promise<any> {
    const host = this.network.addHost({ ...WIDE, ...where })
    const node = await this.run(startServices(host, tesseras({ platform: host.platform, bootstrap: via?.bootstrap, v0: true, ...init })))
    const received: any[] = []

    node.services.datagrams.addEventListener('datagram', ({ detail }) => received.push(detail))
    await this.run(node.services.dtun.ready())

    return { ...node.services, host, received, peerId: node.peerId, id: toNodeId(node.peerId), privateKey: node.privateKey, bootstrap: [node.address], at: { host: host.ip, port: node.port }, stop: async () => node.stop(), start: async () => node.start() }
  }

  async run (work): Promise<any> {
    return this.network.run(work)
  }

  async failure (work): Promise<any> {
    return this.run(work).then(() => { throw new Error('it should have failed') }, error => error)
  }

  async advance (duration = 200): Promise<void> {
    await this.network.advance(duration)
  }
}
