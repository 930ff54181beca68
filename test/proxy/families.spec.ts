import { expect } from 'aegir/chai'
import { SECOND, World } from '../helpers/network.ts'

describe('a relay between address families', () => {
  it('joins a firewalled node that has only IPv6 to a dual-stack one behind a NAT', async () => {
    const world = await World.create(2, { host: { families: [4, 6] } })
    const caller = await world.add({ families: [6], firewall: true })
    const callee = await world.add({ families: [4, 6], nat: 'port-restricted' })
    await world.advance(30 * SECOND)

    expect((await world.run(caller.udpEndpoint.ping(callee.peerId))).peer.equals(callee.peerId)).to.be.true()
  })
})
