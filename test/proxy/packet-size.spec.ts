import { expect } from 'aegir/chai'
import { SECOND, World, pathOf } from '../helpers/network.ts'

/**
 * A slow stream between two symmetric NATs, and the packets that reach its receiver
 */
async function relay (receiverLink): Promise<any> {
  const world = await World.create(1, { servers: 3 })
  const [a, b] = [await world.add({ nat: 'symmetric' }), await world.add({ nat: 'symmetric', link: receiverLink })]
  await world.advance(5 * SECOND)

  const transfer = world.transfer(a, b, 40 * 65_536, SECOND)
  const totals = (): number[] => [b.udpEndpoint.getStats().packets.received, b.udpEndpoint.getStats().rdp_segments.received, transfer.received]

  async function measure (): Promise<{ segmentSize: number, packetsForSegment: number }> {
    const before = totals()
    await world.advance(5 * SECOND)
    const [packets, segments, bytes] = totals().map((total, index) => total - before[index])

    expect(pathOf(a, b)).to.equal('relayed')

    return { segmentSize: bytes / segments, packetsForSegment: packets / segments }
  }

  await world.advance(10.5 * SECOND)

  return { world, b, transfer, measure }
}

describe('the packets of a relayed stream', () => {
  for (const [mtu, least, most] of [[1500, 1320, 1348], [1400, 1200, 1260], [1280, 1050, 1076]]) {
    it(`grow as far as they stay whole, where the proxy's path to the receiver has an MTU of ${mtu}`, async () => {
      const { segmentSize, packetsForSegment } = await (await relay({ mtu })).measure()

      expect(segmentSize).to.be.within(least, most)
      expect(packetsForSegment).to.be.below(1.1)
    })
  }

  it('shrink when that path does, and the stream goes on', async () => {
    const { world, b, transfer, measure } = await relay({})

    b.host.link.set({ mtu: 1280 })
    await world.advance(10 * SECOND)

    expect((await measure()).segmentSize).to.be.within(1050, 1076)
    expect(await world.run(transfer.done)).to.equal(true)
  })
})
