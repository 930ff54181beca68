import { tesseras } from '../../src/index.ts'
import { startServices } from '../../src/testing/index.ts'
import { SECOND } from '../helpers/network.ts'
import { isConnected } from './graph.ts'

const NATS = ['port-restricted', 'symmetric', 'port-changing', 'port-restricted']

export function graphOf (nodes, topic = 'room'): Map<string, string[]> {
  return new Map(nodes.map(({ peerId, services }) => [peerId.toString(), services.topicDiscovery.getPeers(topic).map(String)]))
}

export function total (nodes, group, name): number {
  return nodes.reduce((sum, { services }) => sum + services.udpEndpoint.getStats()[group][name], 0)
}

/**
 * The members of the topic `room` in a `World`, which come and go
 */
export class Crowd {
  readonly members = []
  private readonly world
  private readonly init
  private started = 0

  constructor (world, init = {}) {
    this.world = world
    this.init = init
  }

  get graph (): Map<string, string[]> {
    return graphOf(this.members)
  }

  get announcers (): any[] {
    return this.members.filter(member => total([member], 'topics', 'announced') === 1)
  }

  /**
   * Starts nodes behind NATs at one instant, and does not wait for them to join the network
   */
  async start (count): Promise<any[]> {
    const { servers, network } = this.world
    const nodes = await this.world.run(Promise.all(Array.from({ length: count }, async () => {
      const host = network.addHost({ nat: NATS[this.started % NATS.length] })
      const bootstrap = [servers[this.started++ % servers.length].address]

      return startServices(host, tesseras({ platform: host.platform, bootstrap, topics: ['room'], ...this.init }))
    })))

    this.members.push(...nodes)

    return nodes
  }

  async remove (member, how): Promise<void> {
    this.members.splice(this.members.indexOf(member), 1)

    if (how === 'stop') {
      await this.world.run(member.stop())
    }

    member.host.kill()
  }

  async untilConnected (limit): Promise<number> {
    return this.world.until(() => isConnected(this.graph), limit)
  }

  /**
   * Each round replaces `count` members, of which half crash. Gives the number of rounds after which the graph was in parts.
   */
  async churn (rounds, count, gap = 10 * SECOND): Promise<number> {
    let split = 0

    for (let round = 0; round < rounds; round++) {
      for (let i = 0; i < count; i++) {
        await this.remove(this.members[this.world.network.random.uint32() % this.members.length], (round + i) % 2 === 0 ? 'kill' : 'stop')
      }

      await this.start(count)
      await this.world.advance(gap)
      split += Number(!isConnected(this.graph))
    }

    return split
  }
}
