import { ping } from '@libp2p/ping'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { createTestnet } from '../../src/testing/index.ts'

describe('createTestnet', () => {
  let testnet

  afterEach(async () => testnet?.stop())

  it('starts serving nodes on loopback, which a node from outside can join', async () => {
    testnet = await createTestnet(4)
    const outsider = await createNode({ listen: ['127.0.0.1:0'], bootstrap: testnet.bootstrap })
    await outsider.services.kademlia.put('key', 'value').finally(async () => outsider.stop())

    expect(testnet.nodes.map(node => node.services.natDetector.state)).to.deep.equal(Array(4).fill('global'))
    expect(await testnet.nodes[3].services.kademlia.get('key')).to.have.length(1)

    await testnet.stop()
    expect(testnet.nodes.map(({ status }) => status)).to.deep.equal(Array(4).fill('stopped'))
  })

  it('runs a libp2p protocol between simulated NATs', async () => {
    testnet = await createTestnet(3, { simulated: { seed: 2, link: { delay: 1 } }, node: { services: { ping: ping() } } })
    const a = await testnet.addNode({ host: { nat: 'symmetric' } })
    const b = await testnet.addNode({ host: testnet.network.addNat('symmetric').addHost() })

    expect(await a.services.ping.ping(b.peerId)).to.be.a('number')
    expect(a.services.udpEndpoint.getPath(b.peerId).type).to.equal('relayed')
  })

  it('says what is wrong with a call', async () => {
    testnet = await createTestnet(1)

    await expect(testnet.addNode({ host: { nat: 'symmetric' } })).to.eventually.be.rejectedWith(/simulated: true/)
    await expect(createTestnet(0)).to.eventually.be.rejectedWith(/size of a testnet must be a whole number from 1/)
  })
})
