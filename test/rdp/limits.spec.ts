import { expect } from 'aegir/chai'
import { SECOND, World } from '../helpers/network.ts'

const MIB = 2 ** 20

describe('the limits on streams, with no option set', () => {
  for (const [who, callers, each, allowed] of [['one peer', 1, 260, 256], ['all peers together', 17, 250, 4096]]) {
    it(`give ${who} ${allowed}`, async () => {
      const world = await World.create(1, { servers: 1 })
      const [server] = world.servers
      let accepted = 0
      await server.rdp.listen(9, () => { accepted++ })

      for (let index = 0; index < callers; index++) {
        const { rdp } = await world.add({}, { rdp: { maxStreamsPerPeer: 1000 } })
        await world.run(Promise.allSettled(Array.from({ length: each }, async () => rdp.connect(server.peerId, 9, { addresses: [server.address] }))))
      }

      await world.advance(100)

      expect(accepted).to.equal(allowed)
    })
  }
})

describe('the receive window', () => {
  it('lets in at most 8 MiB once a fast reader stops', async () => {
    const world = await World.create(2, { servers: 2 })
    const [reader, writer] = world.servers
    const accepted = Promise.withResolvers<any>()
    await reader.rdp.listen(9, accepted.resolve)
    const outbound = await world.run(writer.rdp.connect(reader.peerId, 9))
    const inbound = await world.run(accepted.promise)
    let read = 0

    inbound.addEventListener('message', ({ data }) => {
      if ((read += data.byteLength) >= 16 * MIB) {
        inbound.pause()
      }
    })
    outbound.sink(Array(48).fill(new Uint8Array(MIB))).catch(() => {})
    await world.advance(10 * SECOND)

    expect(inbound.readBufferLength).to.be.within(4 * MIB, 8 * MIB)
  })
})
