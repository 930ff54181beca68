import { expect } from 'aegir/chai'
import { bottleneck } from './bottleneck.ts'
import { flood, resentShare, twoStreams } from './nodes.ts'

describe('a stream on a link that loses packets at random', () => {
  it('moves a full receive window in little over two round trips, by sending repairs twice', async () => {
    const [window, rtt, loss] = [2 ** 21, 50, 0.03]
    const { network, a, b, near, far } = await twoStreams({ crypto: 'modelled', link: { delay: rtt / 2 } }, { receiveWindow: window })
    const flow = flood(near, far)

    b.host.link.set({ loss })
    await network.advance(700)
    const [before, resent] = [flow.received, resentShare(a)]
    await network.advance(1500)

    // a segment's charge takes 15% of the window
    expect(0.85 * window / ((flow.received - before) / 1500)).to.be.below(2.25 * rtt)
    expect(resent()).to.be.below(2.2 * loss)
  })

  it('sends them once where the link is the limit, and does not take a passing queue for congestion', async () => {
    const { network, link, addFlow, shares } = await bottleneck({ bandwidth: 80e6, queue: 2e6, loss: 0.02 })
    const flow = await addFlow()
    let share = 0

    await network.advance(1500)
    const resent = resentShare(flow.sender)

    for (let second = 0; second < 4; second++) {
      link.set({ bandwidth: 60e6 })
      await network.advance(200)
      link.set({ bandwidth: 80e6 })
      share = (await shares(500, flow))[0]
    }

    expect(share).to.be.above(0.8)
    expect(resent()).to.be.below(0.025)
  })

  it('does not take light loss on a LAN for a policer, and so speeds up as soon as the link does', async () => {
    const speeds = []

    for (let seed = 1; seed <= 12; seed++) {
      const { network, link, addFlows, shares } = await bottleneck({ bandwidth: 40e6, queue: 1e6, loss: 0.02 }, seed, 0.6)
      const [flow] = await addFlows(1)

      await network.advance(500)
      link.set({ bandwidth: 160e6 })
      speeds.push((await shares(100, flow))[0])
    }

    // a trial can still pass by luck
    expect(speeds.filter(speed => speed < 2), speeds.join(' ')).to.have.length.below(4)
  })
})
