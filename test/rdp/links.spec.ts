import { expect } from 'aegir/chai'
import { World } from '../helpers/network.ts'
import { bottleneck } from './bottleneck.ts'
import { PORT, flood, join, readAll, resentShare, twoNodes, twoStreams } from './nodes.ts'
import type { RDPStream } from '../../src/rdp/interface.ts'
import type { LinkInit } from '../../src/testing/index.ts'

describe('a stream on a hard link', () => {
  for (const [hold, holdPeriod] of [[60, 100], [100, 500]]) {
    it(`fills 85% of Wi-Fi that holds packets for ${hold} ms in every ${holdPeriod}`, async () => {
      const { network, addFlow, shares } = await bottleneck({ hold, holdPeriod, queue: 250_000 }, 1, 20)
      const flow = await addFlow()

      await network.advance(2000)
      expect((await shares(4000, flow))[0]).to.be.above(0.85)
    })
  }

  it('finds the speed of such Wi-Fi within 2 s, wherever in the period it starts', async () => {
    for (let offset = 0; offset < 100; offset += 10) {
      const { network, a, b } = await twoNodes({ crypto: 'modelled' })
      const ends = await network.run(join(a, b))

      a.host.link.set({ bandwidth: 8e6, hold: 60 })
      await network.advance(offset)
      const flow = flood(...ends)

      await network.advance(2000)
      const before = flow.received
      await network.advance(500)

      expect(flow.received - before, `at ${offset} ms`).to.be.above(0.8 * 500_000)
    }
  })

  const DROPPERS: Array<[string, number, LinkInit]> = [
    ['a policer with a small bucket', 50, { bandwidth: 100e6, policer: 5e6, policerBurst: 30_000 }],
    ['a policer with a large bucket', 20, { bandwidth: 100e6, policer: 5e6, policerBurst: 1e6 }],
    ['a policer on a LAN', 0.5, { bandwidth: 100e6, policer: 5e6 }],
    ['a buffer of a tenth of the round trip', 100, { bandwidth: 5e6, queue: 6250 }]
  ]

  for (const [what, rtt, link] of DROPPERS) {
    for (const [streams, most] of [[1, 0.05], [4, 0.1]]) {
      it(`fills 85% through ${what}, and ${streams} of them lose under ${most * 100}%`, async () => {
        const { network, addFlows } = await bottleneck(link, 1, rtt)
        const flows = await addFlows(streams)
        const received = (): number => flows.reduce((sum, flow) => sum + flow.received, 0)

        await network.advance(4000)
        const [before, resent] = [received(), resentShare(flows[0].sender)]
        await network.advance(8000)

        expect(resent()).to.be.below(most)
        expect(received() - before).to.be.above(0.85 * 5e6)
      })
    }
  }

  it('loses little more than one window when a policer on a fast LAN empties its bucket', async () => {
    const { network, addFlow } = await bottleneck({ bandwidth: 2e9, queue: 4e6, policer: 20e6, policerBurst: 2.5e6 }, 1, 0.4)
    const flow = await addFlow()

    await network.advance(1000)

    expect(flow.received).to.be.above(4e6)
    expect(flow.sender.services.udpEndpoint.getStats().rdp_segments.resent).to.be.below(1200)
  })

  it('speeds up again once a policer is gone', async () => {
    const { network, link, addFlow, shares } = await bottleneck({ policer: 4e6 })
    const flow = await addFlow()

    await network.advance(4000)
    link.set({ policer: Infinity })
    await network.advance(6000)

    expect((await shares(1000, flow))[0]).to.be.above(0.85)
  })

  it('does so within two minutes after a policer of 16 kbit/s, through which a hundred segments take over one', async () => {
    const { network, link, addFlow, shares } = await bottleneck({ bandwidth: 1e6, policer: 16_000, policerBurst: 4000 })
    const flow = await addFlow()

    await network.advance(300_000)
    link.set({ policer: Infinity })
    await network.advance(120_000)

    expect((await shares(5000, flow))[0]).to.be.above(0.8)
  })

  it('does not take a passing fade for a policer', async () => {
    const { network, link, addFlow, shares } = await bottleneck()
    const flow = await addFlow()

    await network.advance(2000)
    link.set({ loss: 0.25 })
    await network.advance(120)
    link.set({ loss: 0 })
    await network.advance(500)

    expect((await shares(1000, flow))[0]).to.be.above(0.85)
  })

  it('resends under 2% into a buffer of 212,992 bytes, with loopback\'s 64 KB packets', async () => {
    // the link's queue stands for the socket's buffer, and its bandwidth for the reader
    const link = { mtu: 65_536, bandwidth: 800e6, queue: 212_992 - 65_536 }
    const { network, addFlows, shares } = await bottleneck(link, 1, 0.2)
    const [flow] = await addFlows(1, { mtu: 65_536 })

    await network.advance(200)
    const resent = resentShare(flow.sender)

    expect((await shares(1000, flow))[0]).to.be.above(0.85)
    expect(resent()).to.be.below(0.02)
  })

  for (const bandwidth of [64e3, 32e3]) {
    it(`sends 60 KB at ${bandwidth / 1000} kbit/s, and resends under 15%`, async () => {
      const { network, a, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth } })
      const resent = resentShare(a)
      const [, received] = await network.run(Promise.all([near.sink([new Uint8Array(60_000)]), readAll(far)]))

      expect(received).to.have.lengthOf(60_000)
      expect(resent()).to.be.below(0.15)
    })
  }

  it('rides out a round trip that jumps from 20 ms to 4 s under a transfer', async () => {
    const { network, a, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth: 1e6 } })
    const flow = flood(near, far)

    await network.advance(2000)
    network.link.set({ delay: 2000 })
    const resent = resentShare(a)
    await network.advance(60_000)

    expect(flow.error).to.be.undefined()
    expect(flow.received).to.be.above(0.4 * 60 * 1e6 / 8)
    expect(resent()).to.be.below(0.1)
  })

  for (const rtt of [300, 4000]) {
    it(`learns from lone messages that the round trip has jumped to ${rtt} ms, and stops resending them`, async () => {
      const { network, a, near } = await twoStreams({ crypto: 'modelled' })

      async function chat (messages: number): Promise<number> {
        const resent = resentShare(a)

        for (let i = 0; i < messages; i++) {
          near.send(new Uint8Array(100))
          await network.advance(5000)
        }

        return resent()
      }

      await chat(3)
      network.link.set({ delay: rtt / 2 })
      await chat(3)

      expect(await chat(5)).to.equal(0)
    })
  }

  it('pauses under 6 s when the receiver is cut off for 2 s, wherever in a burst, and comes back at another address', async () => {
    for (let offset = 0; offset < 4; offset++) {
      const world = await World.create(1, { servers: 2 })

      // the sender's link spreads a burst, and jitter makes the receiver's judge each packet as it arrives
      const [sender, receiver] = [await world.add({ link: { bandwidth: 40e6 } }), await world.add({ nat: 'port-restricted', link: { jitter: 0.01 } })]
      const accepted = Promise.withResolvers<RDPStream>()

      await receiver.rdp.listen(PORT, accepted.resolve)
      const flow = flood(await world.run(sender.rdp.connect(receiver.peerId, PORT)), await world.run(accepted.promise))

      await world.advance(200 + 0.3 * offset)
      receiver.host.link.cut()
      await world.advance(2000)

      // its interfaces show no change, so only an unanswered acknowledgement can tell it
      receiver.host.nat.renumber()
      receiver.host.link.restore()

      const before = flow.received
      await world.until(() => flow.received > before, 4000)
    }
  })

  it('keeps its speed on a LAN that loses 10% at random', async () => {
    const { addFlow, shares } = await bottleneck({ bandwidth: 100e6, loss: 0.1 }, 1, 1)

    expect((await shares(2000, await addFlow()))[0]).to.be.above(0.75)
  })
})
