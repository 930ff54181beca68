/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { identify } from '@libp2p/identify'
import { memory } from '@libp2p/memory'
import { plaintext } from '@libp2p/plaintext'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { tesseras } from '../../src/index.ts'
import { all, libp2pNodes } from '../helpers/libp2p.ts'
import { SECOND, World } from '../helpers/network.ts'

const lookupsOf = node => node.services.udpEndpoint.getStats().lookups.finished
const udpAddressOf = ({ host, port, peerId }) => multiaddr(`/ip4/${host.ip}/udp/${port}/p2p/${peerId}`)

describe('nodeManager beside libp2p\'s own modules', () => {
  const add = libp2pNodes()

  /**
   * Walks as circuit relay does while it finds no relay. It gives up, rather than hang the test, if time stands still.
   */
  function walk (node) {
    const stop = new AbortController()
    const getClosestPeers = node.peerRouting.getClosestPeers.bind(node.peerRouting)
    const walker = { calls: 0, found: new Set(), stop: () => { stop.abort() } }

    node.peerRouting.getClosestPeers = (...args) => {
      if (++walker.calls > 200) {
        stop.abort()
      }

      return getClosestPeers(...args)
    }

    void (async () => {
      for await (const { id } of node.randomWalk.walk({ signal: stop.signal })) {
        walker.found.add(String(id))
      }
    })().catch(() => {})

    return walker
  }

  for (const [state, bootstrap] of [['is alone', []], ['has a dead bootstrap node', ['198.18.99.1:9']]]) {
    it(`makes a random walk wait for a contact on a node that ${state}`, async () => {
      const world = await World.create(1, { servers: 1 })
      const node = await add(world, { init: { bootstrap } })
      const walker = walk(node)

      await world.advance(21 * SECOND)
      expect(walker.calls).to.be.within(1, 6)

      await world.run(node.services.nodeManager.join([world.servers[0].address]))
      await world.advance(SECOND)
      expect([...walker.found]).to.deep.equal([String(world.servers[0].peerId)])
      walker.stop()
    })
  }

  it('holds a random walk to a lookup a second, and the user\'s lookups beside it to nothing', async () => {
    const world = await World.create(2, { servers: 4, link: { delay: 1 } })
    const node = await add(world)
    await world.advance(5 * SECOND)

    const before = lookupsOf(node)
    const walker = walk(node)

    await world.advance(10 * SECOND)
    expect(lookupsOf(node) - before).to.be.within(9, 12)
    expect(walker.found.size).to.equal(4)

    const { signal } = new AbortController()
    const startedAt = world.network.now

    for (let i = 0; i < 30; i++) {
      expect(await world.run(all(node.peerRouting.getClosestPeers(world.network.random.bytes(32), { signal })))).to.have.length(4)
    }

    expect(world.network.now - startedAt).to.be.below(SECOND)
    walker.stop()
  })

  it('ends the wait for a contact at an abort, at a stop, or with nobody', async () => {
    const world = await World.create(3, { servers: 0 })
    const node = await add(world)
    const closest = async options => all(node.peerRouting.getClosestPeers(Uint8Array.of(1), options)).catch(error => error.message)
    const controller = new AbortController()

    expect(await world.run(closest())).to.deep.equal([])

    const calls = Promise.all([closest(controller), closest()])
    await world.advance(2 * SECOND)
    controller.abort(new Error('enough'))
    await world.run(node.stop())
    expect(await calls).to.deep.equal(['enough', 'the node was stopped'])
  })

  it('sends nothing for a findPeer that may not use the network', async () => {
    const world = await World.create(4, { servers: 2 })
    const [node, hidden] = [await add(world, { host: world.network.addHost({ nat: 'port-restricted' }) }), await world.add({ nat: 'port-restricted' })]
    const find = async ({ peerId }) => world.run(node.peerRouting.findPeer(peerId, { useNetwork: false }))

    expect((await find(world.servers[1])).multiaddrs.map(String)).to.deep.equal([String(udpAddressOf(world.servers[1]).decapsulateCode(421))])
    await expect(find(hidden)).to.eventually.be.rejected.with.property('name', 'NotFoundError')
  })

  it('joins through a server that libp2p dials, as its bootstrap module does, and a call made before that waits', async () => {
    const world = await World.create(5, { servers: 3 })
    const [server, other] = [await add(world), await add(world, { host: world.network.addHost({ nat: 'port-restricted' }) })]
    const node = await add(world, { host: world.network.addHost({ nat: 'port-restricted' }), init: { bootstrap: [] } })
    const early = node.peerRouting.findPeer(other.peerId)
    early.catch(() => {})

    await world.advance(SECOND)
    await world.run(node.dial(udpAddressOf({ ...server, port: 4000 })))
    await world.advance(5 * SECOND)

    expect(node.services.nodeGraph.count()).to.equal(4)
    expect(node.services.dtun.getRendezvous()).to.have.length(3)
    expect(String((await world.run(early)).id)).to.equal(String(other.peerId))
  })

  it('joins through a server that libp2p dials by another transport, but not on its word at a private address', async () => {
    const world = await World.create(6, { servers: 1 })
    const stack = () => ({ transports: [memory()], connectionEncrypters: [plaintext()], streamMuxers: [yamux()], services: { identify: identify() } })
    const server = await add(world, { ...stack(), listen: ['/memory/server'], addresses: { appendAnnounce: ['/ip4/10.9.9.9/udp/1'] } })
    const node = await add(world, { ...stack(), init: { bootstrap: [] } })
    const identified = new Promise(resolve => node.addEventListener('peer:identify', resolve))
    const targets = new Set()

    world.network.tap(({ to }) => targets.add(to.host))
    await node.dial(multiaddr(`/memory/server/p2p/${server.peerId}`))
    await identified
    await world.advance(5 * SECOND)

    expect(node.services.nodeGraph.count()).to.equal(2)
    expect(targets).not.to.include('10.9.9.9')
  })

  it('stays in its own network when libp2p dials a server of another', async () => {
    const world = await World.create(7, { servers: 1 })
    const [node, foreign] = [await add(world), await add(world, { init: { bootstrap: [] } })]

    await world.run(node.dial(udpAddressOf({ ...foreign, port: 4000 })))
    await world.advance(5 * SECOND)
    expect(node.services.nodeGraph.getContact(foreign.peerId)).to.equal(undefined)
  })

  it('takes a list with the addresses of other transports, unless it has nothing else', async () => {
    const world = await World.create(8, { servers: 1 })
    const [server] = world.servers
    const others = ['/ip4/1.2.3.4/tcp/1', '/dns4/example.org/tcp/443/tls/http', '/ip4/1.2.3.4/udp/1/quic-v1', `${udpAddressOf(server)}/p2p-circuit`].map(address => multiaddr(address))
    const mixed = [...Array(20).fill(others).flat(), String(others[0]), '/dns4/example.org/tcp/443/wss', udpAddressOf(server)]
    const node = await world.add({}, { bootstrap: mixed })

    expect(node.nodeGraph.count()).to.equal(1)
    await world.run(node.nodeManager.join(mixed))
    await world.run(node.datagrams.send((await world.add()).peerId, 'hello', { addresses: [...others, '198.18.99.1:9'] }))
    await expect(node.nodeManager.join(others)).to.be.rejectedWith('addresses[0] must be host:port')
    await expect(node.nodeManager.join([...others, 'nonsense', server.address])).to.be.rejectedWith('addresses[4] must be host:port')
    expect(() => tesseras({ bootstrap: [others[0], '1.2.3.4:0'] }).nodeManager({ logger: { forComponent () {} } })).to.throw('bootstrap[1] must be an address with a port')
  })
})
