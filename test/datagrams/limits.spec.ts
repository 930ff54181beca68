import { expect } from 'aegir/chai'
import { World } from '../helpers/network.ts'
import { randomKey } from '../node-manager/helpers.ts'

describe('the limit on datagrams that wait for a path', () => {
  it('is 4 MiB for all peers together, though none has used up its own quarter', async () => {
    const world = await World.create(1, { servers: 2 })
    const [{ datagrams }] = world.servers
    const peers = Array.from({ length: 5 }, () => randomKey(world.network))
    const data = new Uint8Array(65_536)

    const outcomes = await world.run(Promise.all(Array.from({ length: 65 }, async (_, index) => datagrams.send(peers[index % 5], data).catch(({ name }) => name))))

    expect(outcomes).to.deep.equal([...Array(64).fill('PeerUnreachableError'), 'CapacityError'])
  })
})
