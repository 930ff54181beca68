import { expect } from 'aegir/chai'
import { createTestnet } from '../../../src/testing/index.ts'
import { MINUTE, SECOND, World, pathOf } from '../../helpers/network.ts'

describe('a node whose system refuses calls', () => {
  it('rides out a minute with no file descriptors, on every host at once, and warns once', async () => {
    const world = await World.create(1, { servers: 3, host: { families: [4, 6] } })
    const [caller, callee] = [await world.add({ nat: 'symmetric' }), await world.add({ nat: 'port-restricted' })]
    const warnings = []
    caller.udpEndpoint.addEventListener('warning', ({ detail }) => warnings.push(String(detail)))
    await world.advance(MINUTE)

    for (const { host } of [...world.servers, caller, callee]) {
      host.exhaustDescriptors(MINUTE)
    }

    // a birthday punch and a survey both want fresh sockets
    const release = await world.run(world.holdStream(caller, callee))
    await world.run(callee.natDetector.detect())
    await world.run(caller.kademlia.put('key', 'value'))
    await world.advance(50 * SECOND)
    expect(await world.echo(caller, callee)).to.equal('hello')
    expect(callee.natDetector.state).to.equal('cone')

    await world.until(() => pathOf(caller, callee) === 'direct', 10 * MINUTE)
    release()
    expect(warnings).to.have.lengthOf(1)
    expect(warnings[0]).to.match(/^HostError: cannot list the network interfaces \(.*EMFILE/)
    expect(caller.udpEndpoint.getStats().network_changes.addresses).to.equal(0)
  })

  it('serves, and notices a move, where the interfaces can never be listed', async () => {
    const world = await World.create(2, { servers: 3, host: { listsInterfaces: false } })
    const [phone, caller] = [await world.add({ nat: 'port-restricted', listsInterfaces: false }), await world.add()]
    expect((await world.run(world.servers[1].natDetector.detect()))[0]).to.include({ state: 'global', translated: false })

    phone.host.moveTo(world.network.addNat('port-restricted'))
    await world.advance(5 * SECOND)

    expect(phone.udpEndpoint.getStats().network_changes.addresses).to.equal(1)
    expect(await world.echo(caller, phone)).to.equal('hello')
  })

  it('starts with createNode\'s default addresses there', async () => {
    const testnet = await createTestnet(1, { simulated: true })

    try {
      const node = await testnet.addNode({ host: { listsInterfaces: false }, listen: undefined })

      expect(node.services.nodeManager.status).to.equal('online')
    } finally {
      await testnet.stop()
    }
  })
})
