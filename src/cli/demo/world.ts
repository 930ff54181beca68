import { tesseras } from '../../tesseras.ts'
import { createNetwork, startServices } from '../../testing/index.ts'
import type { TesserasServices } from '../../tesseras.ts'
import type { NAT_KINDS, SimulatedNetwork, SimulatedNode } from '../../testing/index.ts'

export type Kind = typeof NAT_KINDS[number]
export type DemoNode = SimulatedNode<TesserasServices>

export interface Conversation {
  echoed: string

  /**
   * In simulated ms, from the dial until the first byte came back
   */
  firstByte: number
  firstPath?: string
  path?: string
}

export const SERVERS = 8
export const ROUND_TRIP = 40

const ECHO_PORT = 7

/**
 * How long a relayed stream is given to turn direct, and how often it is looked at
 */
const PATIENCE = 10_000
const GLANCE = 100

/**
 * A simulated internet with a few public nodes, on virtual time
 */
export class DemoWorld {
  readonly network: SimulatedNetwork
  private readonly servers: DemoNode[] = []

  static async create (seed: number): Promise<DemoWorld> {
    const world = new DemoWorld(seed)

    while (world.servers.length < SERVERS) {
      world.servers.push(await world.join('public'))
    }

    return world
  }

  private constructor (seed: number) {
    this.network = createNetwork({ seed, link: { delay: ROUND_TRIP / 2 } })
  }

  /**
   * Starts a node that echoes streams, and waits until it knows its NAT and can be reached by its ID
   */
  async join (nat: Kind): Promise<DemoNode> {
    const host = this.network.addHost({ nat })
    const bootstrap = this.servers.slice(0, 1).map(({ address }) => address)

    return this.network.run(async () => {
      const node = await startServices(host, tesseras({ platform: host.platform, bootstrap }))
      const { natDetector, dtun, rdp } = node.services

      await rdp.listen(ECHO_PORT, async stream => stream.sink(stream.source))
      await natDetector.detect()
      await dtun.ready()

      return node
    })
  }

  /**
   * Dials by ID alone, has `text` echoed, and holds the stream until its path has settled
   */
  async converse (from: DemoNode, to: DemoNode, text: string): Promise<Conversation> {
    const { network } = this
    const { rdp, udpEndpoint } = from.services
    const path = (): string | undefined => udpEndpoint.getPath(to.peerId)?.type
    const start = network.now
    const stream = await network.run(rdp.connect(to.peerId, ECHO_PORT))

    stream.send(Buffer.from(text))

    const { value = [] } = await network.run(stream.source.next())
    const first = { echoed: Buffer.from(value).toString(), firstByte: Math.round(network.now - start), firstPath: path() }

    while (path() !== 'direct' && network.now < start + PATIENCE) {
      await network.advance(GLANCE)
    }

    const conversation = { ...first, path: path() }
    await network.run(stream.close())

    return conversation
  }

  async leave (...nodes: DemoNode[]): Promise<void> {
    await this.network.run(Promise.all(nodes.map(async node => node.stop())))
  }
}
