import { expect } from 'aegir/chai'
import { HOUR, MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'
import { settle } from './pairs.ts'

const CONE = { nat: 'port-restricted' }
const SYMMETRIC = { nat: 'symmetric' }

describe('reaching a peer in awkward networks', () => {
  for (const servers of [1, 2]) {
    it(`works with ${servers} public nodes, which are rendezvous, proxy and other end at once`, async () => {
      const world = await World.create(servers, { servers })

      for (const where of [CONE, SYMMETRIC]) {
        const [a, b] = [await world.add(SYMMETRIC), await world.add(where)]

        for (const [from, to] of [[a, b], [b, a], [world.servers[0], b], [a, world.servers[0]]]) {
          expect(await world.echo(from, to)).to.equal('hello')
        }
      }

      expect(await settle(world, CONE, CONE, 5 * SECOND)).to.equal('direct')
      expect(await settle(world, CONE, SYMMETRIC)).to.equal('direct')
      expect(await settle(world, SYMMETRIC, CONE)).to.equal('direct')
    })
  }

  it('works when all public hosts share one /24', async () => {
    const world = new World(3)

    for (let i = 1; i <= 10; i++) {
      world.servers.push(await world.add({ ip: `198.18.7.${i}` }))
    }

    await world.advance(5 * SECOND)
    const nodes = []

    for (const { host, port } of world.servers) {
      nodes.push(await world.add(SYMMETRIC, { bootstrap: [`${host.ip}:${port}`] }))
    }

    for (const [i, node] of nodes.entries()) {
      expect(await world.echo(node, nodes[(i + 3) % nodes.length])).to.equal('hello')
    }
  })

  it('has a proxy as soon as it is ready, when its bootstrap node is a neighbour behind the same NAT', async () => {
    const world = await World.create(4)
    const lan = world.network.addNat('symmetric')
    const [neighbour, caller] = [await world.add(lan.addHost()), await world.add(SYMMETRIC)]
    await world.advance(5 * SECOND)
    const callee = await world.add(lan.addHost(), { bootstrap: [`${neighbour.host.ip}:${neighbour.port}`] })

    expect(callee.natProxy.getStatus().proxies).not.to.have.length(0)
    expect(await world.echo(caller, callee)).to.equal('hello')
    await world.advance(5 * SECOND)
    expect(callee.natDetector.state).to.equal('symmetric')
  })

  it('has a proxy as soon as it is ready, behind a symmetric NAT that to one observer looks global', async () => {
    const world = await World.create(1, { servers: 6, link: { loss: 0.05, jitter: 5 } })

    for (let i = 0; i < 8; i++) {
      const node = await world.add({ nat: { mapping: 'address-dependent', filtering: 'endpoint-independent', portAllocation: 'random' } })

      for (let step = 0; step < 20; step++) {
        expect(node.natProxy.getStatus().proxies).not.to.have.length(0)
        await world.advance(50)
      }
    }
  })

  it('stays reachable behind a firewall that one public node cannot detect', async () => {
    const world = await World.create(5, { servers: 1 })
    const callee = await world.add({ firewall: { filtering: 'address-dependent' } })

    for (let i = 0; i < 3; i++) {
      await world.advance(50 * SECOND)
      expect(await world.echo(await world.add(CONE), callee)).to.equal('hello')
    }
  })

  it('ends on a direct path when both ends dial at once', async () => {
    const world = await World.create(6, { link: { jitter: 10 } })

    for (const pair of [[CONE, CONE], [CONE, SYMMETRIC], [{ nat: 'port-changing' }, { nat: 'port-changing' }], [{ nat: 'port-changing' }, SYMMETRIC]]) {
      const [a, b] = [await world.add(pair[0]), await world.add(pair[1])]
      await world.run(Promise.all([world.holdStream(a, b), world.holdStream(b, a)]))
      await world.until(() => pathOf(a, b) === 'direct' && pathOf(b, a) === 'direct', 6 * SECOND)
      await world.advance(20 * SECOND)

      expect(a.host.openSockets + b.host.openSockets).to.be.at.most(4)
    }
  })

  it('dials again after any pause, with the address that it had before', async () => {
    const world = await World.create(7, { servers: 3 })

    for (const where of [CONE, SYMMETRIC]) {
      const [a, b] = [await world.add(SYMMETRIC), await world.add(where)]
      await b.rdp.listen(9, () => {})
      let addresses = []

      for (const pause of [0, 45 * SECOND, 105 * SECOND, 118 * SECOND, 10 * MINUTE, HOUR / 2]) {
        await world.advance(pause)
        const start = world.network.now
        const stream = await world.run(a.rdp.connect(b.peerId, 9, { addresses }))
        expect(world.network.now - start, `after ${pause} ms`).to.be.below(3 * SECOND)

        await world.advance(5 * SECOND)
        addresses = [a.udpEndpoint.getPath(b.peerId).address]
        stream.abort(new Error('done'))
      }
    }
  })

  it('loses none of the datagrams that it sends further apart than the NATs remember', async () => {
    const world = await World.create(12, { servers: 3 })

    for (const [from, to] of [[CONE, CONE], [SYMMETRIC, SYMMETRIC]]) {
      const [a, b] = [await world.add(from), await world.add(to)]
      const received = []
      b.datagrams.addEventListener('datagram', ({ detail }) => received.push(detail.data[0]))

      for (let i = 0; i < 4; i++) {
        await world.run(a.datagrams.send(b.peerId, Uint8Array.of(i)))
        await world.advance(MINUTE)
      }

      expect(received).to.deep.equal([0, 1, 2, 3])
    }
  })

  it('gives each of a symmetric node\'s many peers a direct path in turn', async () => {
    const world = await World.create(8, { servers: 3 })
    const hub = await world.add(SYMMETRIC)
    const peers = []

    while (peers.length < 8) {
      peers.push(await world.add(CONE))
    }

    await world.run(Promise.all(peers.map(async peer => world.holdStream(hub, peer))))
    await world.until(() => peers.every(peer => pathOf(hub, peer) === 'direct'), 10 * MINUTE)
    await world.advance(20 * SECOND)

    expect(hub.host.openSockets).to.be.at.most(1 + 2 * peers.length)
  })

  it('goes direct on a path so short that the opener reaches the far NAT, unless both NATs then change port', async () => {
    const world = await World.create(9)
    const init = { dtun: { openerTtl: 30 } }
    const paths = []

    for (const [from, to] of [['port-restricted', 'port-changing'], ['port-changing', 'port-restricted'], ['port-changing', 'port-changing']]) {
      const [a, b] = [await world.add({ nat: from }, init), await world.add({ nat: to }, init)]
      await world.run(world.holdStream(a, b))
      await world.advance(MINUTE)
      paths.push(pathOf(a, b))
    }

    expect(paths).to.deep.equal(['direct', 'direct', 'relayed'])
  })

  it('says "no proxy" when the two have no address family in common', async () => {
    const world = await World.create(10, { host: { families: [4, 6] }, server: { natProxy: { serve: false } } })
    const [v4, v6] = [await world.add(CONE), await world.add({ families: [6], firewall: true })]

    for (const [from, to] of [[v4, v6], [v6, v4]]) {
      expect(await world.failure(from.rdp.connect(to.peerId, 7))).to.include({ step: 'no-proxy' })
    }
  })
})

describe('a standing search for a peer behind a NAT', () => {
  for (const nat of ['port-restricted', 'symmetric']) {
    it(`tells once each that it is found, has moved and is lost (${nat})`, async () => {
      const world = await World.create(11, { servers: 8 })
      const [watcher, peer] = [await world.add(CONE), await world.add({ nat })]
      const news = []

      for (const type of ['found', 'moved', 'lost']) {
        watcher.nodeManager.addEventListener(`search:${type}`, ({ detail }) => news.push(`${type} ${detail.multiaddrs[0].getComponents()[0].value}`))
      }

      const before = peer.host.nat.ip
      watcher.nodeManager.addSearchKey(peer.peerId)
      await world.advance(3 * MINUTE)
      peer.host.nat.renumber()
      await world.advance(3 * MINUTE)
      const after = peer.host.nat.ip
      peer.host.kill()
      await world.advance(3 * MINUTE)

      expect(news).to.deep.equal([`found ${before}`, `moved ${after}`, `lost ${after}`])
    })
  }
})
