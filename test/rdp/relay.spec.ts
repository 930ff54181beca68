import { expect } from 'aegir/chai'
import { World } from '../helpers/network.ts'
import { PORT, flood } from './nodes.ts'
import type { RDPStream } from '../../src/rdp/interface.ts'

describe('rdp through a proxy', () => {
  it('runs at the proxy\'s rate limit, and at the link\'s speed soon after the path turns direct', async () => {
    const limit = 250_000
    const world = await World.create(1, { server: { natProxy: { clientBytesPerSecond: limit } }, link: { bandwidth: 20e6 } })
    const [a, b] = [await world.add({ nat: 'port-restricted' }), await world.add({ nat: 'port-restricted' })]
    const heal = world.network.partition([a.host], [b.host])
    const accepted = Promise.withResolvers<RDPStream>()

    await b.rdp.listen(PORT, accepted.resolve)
    const flow = flood(await world.run(a.rdp.connect(b.peerId, PORT)), await world.run(accepted.promise))

    async function speed (seconds: number): Promise<number> {
      const before = flow.received
      await world.advance(seconds * 1000)

      return (flow.received - before) / seconds
    }

    await world.advance(5000)
    expect(a.rdp.status()[0].path).to.equal('relayed')
    expect(await speed(15)).to.be.within(0.75 * limit, limit)

    const { sent, resent } = a.udpEndpoint.getStats().rdp_segments
    expect(resent / sent).to.be.below(0.3)

    heal()
    await world.until(() => a.rdp.status()[0].path === 'direct', 120_000)
    await world.advance(1000)
    expect(await speed(2)).to.be.above(0.85 * 20e6 / 8)
  })
})
