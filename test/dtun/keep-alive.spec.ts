import { expect } from 'aegir/chai'
import { NatMappingProbe } from '../../src/wire/messages/nat.ts'
import { HOUR, MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'
import { addListener, behind, bytesPerDay, intervalOf, missedCalls } from './keep-alive.ts'

describe('keep-alives', () => {
  let world

  beforeEach(async () => { world = await World.create(1) })

  ;['port-restricted', 'symmetric'].forEach(kind => {
    it(`lose no call behind a ${kind} NAT that forgets after 10 s, from the start and while its time-out is being learnt`, async () => {
      const node = await addListener(world, behind(10 * SECOND, kind))

      expect(await missedCalls(world, node, 12, 13 * SECOND)).to.equal(0)
      expect(intervalOf(node)).to.equal(8 * SECOND)
    })
  })

  it('settle below the time-out of each NAT, and say what they have learnt', async () => {
    const nodes = []

    for (const seconds of [15, 20, 30, 60, 120, 180, 3600]) {
      nodes.push(await world.add(behind(seconds * SECOND)))
    }

    await world.advance(13 * MINUTE)

    expect(nodes.map(node => intervalOf(node) / SECOND)).to.deep.equal([12, 16, 20, 50, 110, 160, 210])
    expect(nodes.map(node => node.udpEndpoint.getStats().keep_alive.ipv4Lifetime / SECOND)).to.deep.equal([14, 19, 28, 58, 118, 175, 235])
  })

  it('cost an idle node behind a patient NAT under 1 MB a day, and lose no call', async () => {
    const node = await addListener(world, behind(5 * MINUTE))
    await world.advance(20 * MINUTE)

    expect(await bytesPerDay(world, node, 2 * HOUR)).to.be.below(1_000_000)
    expect(await missedCalls(world, node, 4, 130 * SECOND)).to.equal(0)
  })

  describe('that have grown rare', () => {
    let node

    beforeEach(async () => {
      node = await addListener(world, behind(5 * MINUTE))
      await world.advance(13 * MINUTE)
      expect(intervalOf(node)).to.equal(210 * SECOND)
    })

    it('follow a NAT that turns less patient within 4 minutes', async () => {
      node.host.nat.set({ timeout: 15 * SECOND })
      await world.advance(4 * MINUTE)

      expect(await missedCalls(world, node, 6, 17 * SECOND)).to.equal(0)
      expect(intervalOf(node)).to.equal(12 * SECOND)
    })

    it('start afresh on another network', async () => {
      node.host.moveTo(world.network.addNat({ timeout: 10 * SECOND }))
      await world.advance(5 * SECOND)

      expect(await missedCalls(world, node, 6, 13 * SECOND)).to.equal(0)
    })

    it('go back to every 20 s when no server helps with the tests any more', async () => {
      for (const { udpEndpoint } of world.servers) {
        udpEndpoint.rpc.handle(NatMappingProbe, () => undefined)
      }

      await world.advance(5 * MINUTE)

      expect(intervalOf(node)).to.equal(20 * SECOND)
    })
  })

  it('keep the direct and the relayed path of an idle stream between NATs that forget after 10 s', async () => {
    for (const [kind, path] of [['port-restricted', 'direct'], ['symmetric', 'relayed']]) {
      const [a, b] = [await world.add(behind(10 * SECOND, kind)), await world.add(behind(10 * SECOND, kind))]
      await world.run(world.holdStream(a, b))
      await world.advance(3 * MINUTE)

      expect([pathOf(a, b), pathOf(b, a)]).to.deep.equal([path, path])
      expect([a, b].map(({ udpEndpoint }) => [udpEndpoint.getStats().rdp.streams, udpEndpoint.getStats().channel_events.path_lost])).to.deep.equal([[1, 0], [1, 0]])
    }
  })

  it('have a server probe only the IP that has proven itself, with fewer bytes than it was sent', async () => {
    const { network, servers: [server] } = world
    const node = await world.add()
    const bystander = network.addHost().openSocket(53)
    const spare = node.host.openSocket()
    const channel = await world.run(node.udpEndpoint.channels.connect(server.id))
    const ask = (port): void => { node.udpEndpoint.rpc.notify(NatMappingProbe, channel, { port, token: new Uint8Array(16) }) }
    await world.advance(SECOND)

    const undo = network.filter(({ data, to }) => { network.inject(data, { host: bystander.address.host, port: 1 }, to); return false })
    ask(53)
    undo()
    ask(spare.address.port)
    await world.advance(SECOND)

    expect(bystander.received).to.deep.equal([])
    expect(spare.received.map(({ data, from }) => [data.length, from])).to.deep.equal([[18, { host: server.host.ip, port: server.port }]])
  })
})
