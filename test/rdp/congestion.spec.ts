import { expect } from 'aegir/chai'
import { TokenBucket } from '../../src/base/token-bucket.ts'
import { BANDWIDTH, BDP, RTT, bottleneck, reno } from './bottleneck.ts'

const ratio = (shares: number[]): number => Math.max(...shares) / Math.min(...shares)

describe('congestion control, on 20 Mbit/s with a 50 ms round trip', () => {
  it('fills 90% of the link from a cold start, and queues less than a round trip in a deep buffer', async () => {
    const { link, addFlow, shares } = await bottleneck({ queue: 8 * BDP })
    const [share] = await shares(12_000, await addFlow())

    expect(share).to.be.above(0.9)
    expect(link.stats.peakQueueDelay).to.be.below(RTT)
  })

  it('fills 70% at 2% loss', async () => {
    const { addFlow, shares } = await bottleneck({ loss: 0.02 })

    expect((await shares(12_000, await addFlow()))[0]).to.be.above(0.7)
  })

  it('does not take jitter and random loss for congestion', async () => {
    const { addFlow, shares } = await bottleneck({ loss: 0.02, jitter: 10 })

    expect((await shares(10_000, await addFlow()))[0]).to.be.above(0.7)
  })

  for (const buffer of [0.5, 2]) {
    for (const [rival, first, second] of [['a second stream', undefined, undefined], ['a Reno flow that comes later', undefined, reno], ['a Reno flow that came first', reno, undefined]] as const) {
      it(`shares within 2:1 with ${rival}, in a buffer of ${buffer} round trips`, async () => {
        const { network, addFlow, shares } = await bottleneck({ queue: buffer * BDP })
        const early = await addFlow(first)

        await network.advance(3000)
        const both = await shares(20_000, early, await addFlow(second))

        expect(ratio(both)).to.be.below(2)
        expect(both[0] + both[1]).to.be.above(0.85)
      })
    }
  }

  it('follows the link when its bandwidth drops, and when it comes back', async () => {
    const { network, link, addFlow, shares } = await bottleneck()
    const flow = await addFlow()

    await network.advance(2000)
    link.set({ bandwidth: BANDWIDTH / 10 })
    await network.advance(8000)
    link.resetStats()
    expect((await shares(3000, flow))[0]).to.be.above(0.085)
    expect(link.stats.overflowed).to.equal(0)

    link.set({ bandwidth: BANDWIDTH })
    await network.advance(3000)
    expect((await shares(1000, flow))[0]).to.be.above(0.85)
  })

  it('settles at the rate of a policer that drops without queueing', async () => {
    const { network, addFlow, shares } = await bottleneck()
    const flow = await addFlow()
    const policer = new TokenBucket({ perSecond: BANDWIDTH / 8 / 5, burst: 100_000 }, network.now)
    const packets = { offered: 0, passed: 0 }

    network.filter(({ sender, size }) => {
      const passes = sender !== flow.sender.host || policer.take(network.now, size)

      packets.offered += sender === flow.sender.host ? 1 : 0
      packets.passed += sender === flow.sender.host && passes ? 1 : 0

      return passes
    })

    expect((await shares(20_000, flow))[0]).to.be.above(0.85 / 5)
    expect(packets.passed / packets.offered).to.be.above(0.8)
  })
})
