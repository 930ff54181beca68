import { expect } from 'aegir/chai'
import { bottleneck } from './bottleneck.ts'
import { PORT, flood, join, readAll, resentShare, twoNodes, twoStreams } from './nodes.ts'

describe('the streams to one peer', () => {
  it('take at most 10 times as long when they are 200 as when they are 20, and resend under 5%', async () => {
    async function transfer (count: number): Promise<{ time: number, resent: number }> {
      const { network, a, b } = await twoNodes({ crypto: 'modelled', link: { bandwidth: 100e6, delay: 1, queue: 100_000 } })
      const [start, resent] = [network.now, resentShare(a)]

      await b.services.rdp.listen(PORT, async stream => { await readAll(stream); await stream.close() })
      await network.run(Promise.all(Array.from({ length: count }, async () => {
        await (await a.services.rdp.connect(b.peerId, PORT, { addresses: [b.address] })).sink([new Uint8Array(50_000)])
      })))

      return { time: network.now - start, resent: resent() }
    }

    const [few, many] = [await transfer(20), await transfer(200)]

    expect(many.time).to.be.at.most(10 * few.time)
    expect(many.resent).to.be.below(0.05)
  })

  it('share evenly, and together take no more than another peer\'s one stream', async () => {
    const { network, addFlow, addFlows, shares } = await bottleneck({ bandwidth: 10e6, queue: 62_500 })
    const flows = [await addFlow(), ...await addFlows(8)]

    await network.advance(4000)
    const [other, ...ours] = await shares(8000, ...flows)

    expect(Math.max(...ours) / Math.min(...ours)).to.be.below(1.05)
    expect(ours.reduce((sum, share) => sum + share) / other).to.be.within(0.5, 2)
  })

  it('do not resend for a lost acknowledgement that a later one makes up for', async () => {
    const { network, addFlows } = await bottleneck({ queue: 500_000 })
    const [{ sender }] = await addFlows(4)
    const resent = resentShare(sender)

    network.filter(packet => packet.sender === sender.host || network.random.uint32() % 10 !== 0)
    await network.advance(3000)

    expect(resent()).to.be.below(0.01)
  })

  it('have one controller of the user\'s, whose window holds for them all', async () => {
    let made = 0
    const { network, a, b } = await twoNodes({ crypto: 'modelled' }, { congestionControl: () => ({ made: ++made, window: 30_000, pacingRate: 1e6, onAck () {}, onLoss () {} }) })

    for (let i = 0; i < 5; i++) {
      flood(...await network.run(join(a, b)))
    }

    await network.advance(500)

    expect(made, 'one at each end').to.equal(2)
    expect(a.services.rdp.status().reduce((sum, { bytesInFlight }) => sum + bytesInFlight, 0)).to.be.within(30_000, 31_500)
  })

  it('go on at full speed when one is not read, and another is aborted with data in flight', async () => {
    const { network, a, b, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth: 8e6 } })
    const [[unread], [doomed, doomedFar]] = [await network.run(join(a, b)), await network.run(join(a, b))]

    flood(unread)
    flood(doomed, doomedFar)
    await network.advance(1000)

    const flow = flood(near, far)
    doomed.abort(new Error('enough'))
    await network.advance(1000)

    expect(flow.received).to.be.above(850_000)
  })

  it('fall back to small packets when the large ones vanish, though a chatty stream is still acknowledged', async () => {
    const { network, a, b, near, far } = await twoStreams({ crypto: 'modelled', link: { bandwidth: 8e6 } })
    const [chatty] = await network.run(join(a, b))
    const flow = flood(near, far)

    async function chat (duration: number): Promise<number> {
      const before = flow.received

      for (let time = 0; time < duration; time += 10) {
        chatty.send(new Uint8Array(10))
        await network.advance(10)
      }

      return flow.received - before
    }

    await chat(1000)
    network.link.set({ mtu: 1300 })
    await chat(3000)

    expect(await chat(1000)).to.be.above(750_000)
  })
})
