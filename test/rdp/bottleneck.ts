import { createNetwork } from '../../src/testing/index.ts'
import { PORT, flood, join, startNode } from './nodes.ts'
import type { Flow, Node } from './nodes.ts'
import type { CongestionControl } from '../../src/rdp/congestion/interface.ts'
import type { Link, LinkInit } from '../../src/testing/api/link.ts'
import type { SimulatedNetwork } from '../../src/testing/api/network.ts'

export const BANDWIDTH = 20e6
export const RTT = 50
export const BDP = BANDWIDTH / 8 * RTT / 1000

/**
 * RFC 5681: slow start, one more segment a round trip, half the window after a loss, and no pacing
 */
export const reno: CongestionControl = () => {
  let threshold = Infinity
  let cutAt = -Infinity

  return {
    window: 15_000,
    pacingRate: 1e9,
    onAck ({ bytes, segmentSize }) {
      Object.assign(this, { window: this.window + (this.window < threshold ? bytes : segmentSize * bytes / this.window) })
    },
    onLoss ({ now, sentAt }) {
      if (sentAt > cutAt) {
        cutAt = now
        threshold = Math.max(3000, this.window / 2)
        Object.assign(this, { window: threshold })
      }
    }
  }
}

interface Bottleneck {
  network: SimulatedNetwork
  link: Link
  addFlow(congestionControl?: CongestionControl): Promise<Flow & { sender: Node }>

  /**
   * Several streams from one new sender
   */
  addFlows(count: number, link?: LinkInit): Promise<Array<Flow & { sender: Node }>>

  /**
   * The share of the link that each flow fills with its payload
   */
  shares(duration: number, ...flows: Flow[]): Promise<number[]>
}

/**
 * Senders on hosts of their own, and one receiver behind the narrow link
 */
export async function bottleneck (link: LinkInit = {}, seed = 1, rtt = RTT): Promise<Bottleneck> {
  const network = createNetwork({ seed, crypto: 'modelled', link: { delay: rtt / 2 } })
  const receiver = await network.run(startNode(network.addHost({ link: { bandwidth: BANDWIDTH, queue: BDP, ...link } })))

  return {
    network,
    link: receiver.host.link,

    async addFlow (congestionControl) {
      // a trace of jitter keeps two flows from locking into one phase at the queue
      const sender = await network.run(startNode(network.addHost({ link: { jitter: 0.5 } }), { congestionControl }))

      return Object.assign(flood(...await network.run(join(sender, receiver))), { sender })
    },

    async addFlows (count, link) {
      const sender = await network.run(startNode(network.addHost({ link })))
      const streams = await network.run(Promise.all(Array.from({ length: count }, async (_, i) => join(sender, receiver, PORT + i))))

      return streams.map(ends => Object.assign(flood(...ends), { sender }))
    },

    async shares (duration, ...flows) {
      const before = flows.map(flow => flow.received)
      await network.advance(duration)

      return flows.map((flow, i) => (flow.received - before[i]) * 8000 / duration / (link.bandwidth ?? BANDWIDTH))
    }
  }
}
