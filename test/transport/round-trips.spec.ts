import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { sleep } from '../../src/base/index.ts'
import { createNode } from '../../src/index.ts'
import { PacketKind } from '../../src/wire/channel.ts'
import { compareDistance, toNodeId } from '../../src/wire/id.ts'
import { SECOND, World, pathOf } from '../helpers/network.ts'

const ROUND_TRIP = 50
const PROTOCOL = '/echo/1.0.0'
const PORT = 7
const CHALLENGE_SIZE = 53
const CONE = { nat: 'port-restricted' }
const OUTBOUND_HOOKS = ['denyOutboundConnection', 'denyOutboundEncryptedConnection', 'denyOutboundUpgradedConnection']

describe('the round trips of a dial', () => {
  let world: World
  let nodes

  beforeEach(async () => {
    world = await World.create(1, { servers: 5, link: { delay: ROUND_TRIP / 2 } })
    nodes = []
  })

  afterEach(async () => {
    await world.run(Promise.all(nodes.filter(({ killed }) => killed !== true).map(async node => node.stop())))
  })

  /**
   * A whole libp2p node that echoes, and notes its connections and the bytes that it got. With `alone` it knows no other node, and so has no channel.
   */
  async function add (where = {}, { alone = false, ...init }: any = {}): Promise<any> {
    const host = world.network.addHost(where)
    const node = await world.run(createNode({ platform: host.platform, listen: ['0.0.0.0:4000'], bootstrap: alone ? [] : [world.servers[0].address], ...init }))
    const heard = []
    const echo = (stream): void => stream.addEventListener('message', ({ data }) => {
      heard.push(...data.subarray())
      stream.send(data)
    })

    nodes.push(node)
    node.addEventListener('connection:open', () => { node.opened++ })
    await node.handle(PROTOCOL, echo)
    await node.services.rdp.listen(PORT, echo)
    await world.run(node.services.dtun.ready())
    await world.advance(2 * SECOND)

    return Object.assign(node, node.services, { host, heard, opened: 0 })
  }

  const alone = async (init = {}): Promise<any[]> => [await add({}, { alone: true }), await add({}, { alone: true, ...init })]
  const addressOf = (node): any => multiaddr(`/ip4/${node.host.ip}/udp/4000/p2p/${node.peerId}`)

  async function untilEcho (open): Promise<number> {
    const start = world.network.now

    await world.run(async () => {
      const stream = await open()
      stream.send(Uint8Array.of(42))
      await new Promise(resolve => stream.addEventListener('message', resolve))
    })

    return (world.network.now - start) / ROUND_TRIP
  }

  const openers = {
    dialProtocol: (from, to, address?) => async () => from.dialProtocol(address ?? to.peerId, PROTOCOL),
    'rdp.connect': (from, to, address?) => async () => from.rdp.connect(to.peerId, PORT, { addresses: address == null ? [] : [address] })
  }

  // the table in docs/nat.md
  for (const [name, opener] of Object.entries(openers)) {
    it(`are 3 to the first echo with ${name}, by address`, async () => {
      const [a, b] = await alone()

      expect(await untilEcho(opener(a, b, addressOf(b)))).to.equal(3)
    })

    for (const [nat, count, path] of [['port-restricted', 5, 'direct'], ['port-changing', 5, 'direct'], ['symmetric', 7, 'relayed']] as const) {
      it(`are ${count} with ${name}, by ID between two ${nat} NATs`, async () => {
        const [a, b] = [await add({ nat }), await add({ nat })]

        expect(await untilEcho(opener(a, b))).to.equal(count)
        expect([pathOf(a, b), pathOf(b, a)]).to.deep.equal([path, path])
      })
    }
  }

  it('are 6 between cones if the peer has no proxy', async () => {
    const [a, b] = [await add(CONE), await add(CONE, { natProxy: { proxyCount: 0 } })]

    expect(await untilEcho(openers.dialProtocol(a, b))).to.equal(6)
  })

  it('do not include a wait for the likeliest rendezvous, if that is dead', async () => {
    const [a, b] = [await add(CONE), await add(CONE)]
    world.servers.sort((x, y) => compareDistance(toNodeId(b.peerId), x.id, y.id))[0].host.kill()

    expect(await untilEcho(openers.dialProtocol(a, b))).to.be.at.most(6)
  })

  describe('with an invitation', () => {
    /**
     * Takes what `from` sends in its channels out of the network for a while
     */
    function intercept (from, duration): any[] {
      const end = world.network.now + duration
      const taken = []

      world.network.filter(packet => packet.sender !== from.host || packet.data[0] !== PacketKind.data || packet.sentAt >= end || taken.push(packet) === 0)

      return taken
    }

    it('the connection opens once, though its first packets are lost and then turn up after it has closed', async () => {
      const [a, b] = await alone()
      const late = intercept(a, 2 * ROUND_TRIP)

      expect(await untilEcho(openers.dialProtocol(a, b, addressOf(b)))).to.be.above(3)
      a.getConnections()[0].abort(new Error('done'))
      await world.advance(SECOND)

      expect(late).to.have.length.above(1)
      late.forEach(({ data, from, to }) => { world.network.inject(data, from, to) })
      await world.advance(SECOND)

      expect([b.opened, b.heard, b.rdp.status()]).to.deep.equal([1, [42], []])
    })

    it('the peer\'s libp2p takes up the connection while the caller\'s is still at it', async () => {
      const [a, b] = await alone()
      const { upgrader } = a.components
      const upgradeOutbound = upgrader.upgradeOutbound.bind(upgrader)
      upgrader.upgradeOutbound = async (...args) => sleep(a.host.platform.clock, SECOND).then(async () => upgradeOutbound(...args))
      const dialled = a.dial(addressOf(b))

      await world.advance(1.6 * ROUND_TRIP)
      const opened = [a.opened, b.opened]
      await world.run(dialled)

      expect(opened).to.deep.equal([0, 1])
    })

    OUTBOUND_HOOKS.forEach(hook => {
      it(`the peer hears nothing of a connection that the caller's ${hook} turns down`, async () => {
        const [b, a] = await alone({ connectionGater: { [hook]: () => true } })

        expect(await world.failure(a.dial(addressOf(b)))).to.have.property('name', 'ConnectionInterceptedError')
        await world.advance(SECOND)
        expect(b.opened).to.equal(0)
      })
    })

    it('a replay of all that the caller sent delivers nothing', async () => {
      const [a, b] = await alone()
      const sent = []
      const untap = world.network.tap(packet => packet.sender === a.host && sent.push(packet))

      await untilEcho(openers.dialProtocol(a, b, addressOf(b)))
      untap()
      a.getConnections()[0].abort(new Error('done'))
      await world.advance(SECOND)

      sent.forEach(({ data, from, to }) => { world.network.inject(data, from, to) })
      await world.advance(SECOND)

      expect([b.opened, b.heard]).to.deep.equal([1, [42]])
    })

    it('a second connection shakes hands as usual', async () => {
      const [a, b] = await alone()
      await world.run(a.dial(addressOf(b)))

      expect(await untilEcho(async () => a.dialProtocol(addressOf(b), PROTOCOL, { force: true }))).to.equal(3)
      expect(b.getConnections()).to.have.lengthOf(2)
    })

    it('a dial still fails if the peer has died since', async () => {
      const [a, b] = await alone()
      await world.run(a.datagrams.send(b.peerId, 'hello', { addresses: [addressOf(b)] }))
      await world.advance(4 * ROUND_TRIP)
      b.host.kill()
      b.killed = true

      expect(await world.failure(a.dial(addressOf(b)))).to.have.property('name', 'RDPTimeoutError')
    })

    it('a dial still fails if the peer takes no libp2p connections, or has no room', async () => {
      const [a, full] = await alone({ rdp: { maxStreams: 1 } })
      const [server] = world.servers
      await untilEcho(openers['rdp.connect'](await add({}, { alone: true }), full, addressOf(full)))

      expect(await world.failure(a.dial(addressOf(full)))).to.have.property('message').that.includes('has no room')
      expect(await world.failure(a.dial(addressOf(server)))).to.have.property('message').that.includes('does not listen')
    })
  })

  describe('with copies on a route that has yet to answer', () => {
    const isDirect = ({ sender, to, data }, from, peer): boolean => sender === from.host && to.host === peer.outside && data[0] === PacketKind.data

    async function cones (): Promise<any[]> {
      const pair = [await add(CONE), await add(CONE)]

      return pair.map(node => Object.assign(node, { outside: node.host.nat.ip }))
    }

    it('a datagram comes once', async () => {
      const [a, b] = await cones()
      const start = world.network.now
      const arrivals = []
      b.datagrams.addEventListener('datagram', () => arrivals.push((world.network.now - start) / ROUND_TRIP))

      await world.run(a.datagrams.send(b.peerId, 'hello'))
      await world.advance(SECOND)

      expect(arrivals).to.deep.equal([3.5])
    })

    it('the caller sends at most 600 bytes of them, and the peer at most three times what came from there', async () => {
      const [a, b] = await cones()
      const bytes = { there: 0, back: 0 }
      const end = world.network.now + 5 * ROUND_TRIP
      let arrived = 0

      // only the caller's first packet crosses, so neither end can validate the route
      world.network.filter(packet => {
        if (isDirect(packet, a, b)) {
          bytes.there += packet.data.length === CHALLENGE_SIZE ? 0 : packet.data.length
          arrived ||= packet.data.length

          return arrived === packet.data.length && bytes.there === 0
        }

        bytes.back += isDirect(packet, b, a) && world.network.now < end ? packet.data.length : 0

        return !isDirect(packet, b, a)
      })
      const flood = async (from, to): Promise<unknown> => Promise.all(Array.from({ length: 10 }, async () => from.datagrams.send(to.peerId, new Uint8Array(200))))
      b.udpEndpoint.addEventListener('path', () => { void flood(b, a) }, { once: true })

      await world.run(flood(a, b))
      await world.advance(2 * ROUND_TRIP)

      expect(bytes.there).to.be.within(200, 600)
      expect(bytes.back).to.be.within(1, 3 * arrived)
    })
  })
})
