/* eslint-disable no-console */
import { expect } from 'aegir/chai'
import { BANDWIDTH, BDP, RTT, bottleneck, reno } from '../rdp/bottleneck.ts'
import { resentShare } from '../rdp/nodes.ts'

/**
 * Prints the figures of docs/streams.md
 */
describe('congestion control over a minute, on 20 Mbit/s with a 50 ms round trip', function () {
  this.timeout(300_000)

  for (const [loss, least] of [[0, 0.9], [0.02, 0.7], [0.1, 0.7], [0.2, 0.5]]) {
    it(`alone at ${loss * 100}% loss`, async () => {
      const { link, addFlow, shares } = await bottleneck({ loss, queue: 4 * BDP })
      const [share] = await shares(60_000, await addFlow())

      console.log(`      fills ${(share * 100).toFixed(1)}%; longest queue ${link.stats.peakQueueDelay.toFixed(0)} ms`)
      expect(share).to.be.above(least)
      expect(link.stats.peakQueueDelay).to.be.below(RTT)
    })
  }

  for (const buffer of [0.5, 1, 2, 4]) {
    for (const [rival, orders] of [['itself', [[undefined, undefined]]], ['Reno', [[undefined, reno], [reno, undefined]]]] as const) {
      it(`against ${rival} in a buffer of ${buffer} round trips`, async () => {
        const ratios = []

        for (const [first, second] of orders) {
          for (const headStart of [0, 1000, 7000]) {
            const { network, addFlow, shares } = await bottleneck({ queue: buffer * BDP }, 1 + headStart)
            const early = await addFlow(first)

            await network.advance(headStart)
            const [a, b] = await shares(60_000, early, await addFlow(second))

            ratios.push(first === reno ? b / a : a / b)
          }
        }

        console.log(`      our share over the other's: ${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`)
        ratios.forEach(ratio => expect(ratio).to.be.within(0.5, 2))
      })
    }
  }

  for (const [what, link, payload, most] of [
    ['Wi-Fi that holds packets for 60 ms in every 100', { hold: 60, queue: 4 * BDP }, 0.8, 0.01],
    ['a policer with a bucket of 30 kB', { bandwidth: 5 * BANDWIDTH, policer: BANDWIDTH }, 0.85, 0.05],
    ['a policer with a bucket of 1 MB', { bandwidth: 5 * BANDWIDTH, policer: BANDWIDTH, policerBurst: 1e6 }, 0.85, 0.05],
    ['a buffer of 2.5 ms', { queue: BDP / 20 }, 0.85, 0.05]
  ] as const) {
    it(`alone through ${what}`, async () => {
      const { network, addFlow } = await bottleneck(link)
      const flow = await addFlow()
      const resent = resentShare(flow.sender)

      await network.advance(60_000)
      const share = flow.received * 8 / 60 / BANDWIDTH

      console.log(`      fills ${(share * 100).toFixed(1)}%; resends ${(resent() * 100).toFixed(1)}%`)
      expect(share).to.be.above(payload)
      expect(resent()).to.be.below(most)
    })
  }
})
