import { expect } from 'aegir/chai'
import { MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'
import { WEB, addWithoutUdp, blockUdp, createWorld, proxiesOf, textsOf } from './confined.ts'

describe('a node whose UDP is blocked', () => {
  it('falls back to the web port of its bootstrap node, and says so', async () => {
    const world = await createWorld(1)
    const start = world.network.now
    const node = await addWithoutUdp(world)

    expect(world.network.now - start).to.be.below(1.5 * SECOND)
    expect(node.nodeManager.status).to.equal('online')
    expect(node.natProxy.getStatus()).to.include({ confined: true, carrier: 'wss' })
    expect(node.udpEndpoint.getPath(world.servers[0].peerId)).to.include({ type: 'direct', carrier: 'wss' })
  })

  it('finds a web port under the same number, and joins by a web address alone', async () => {
    const world = new World(2)
    world.servers.push(await world.add({}, { web: { listen: ['0.0.0.0:4000'] } }))
    const [guessed, told] = [await addWithoutUdp(world), await addWithoutUdp(world, { bootstrap: world.servers[0].udpEndpoint.getWebAddresses() })]

    await world.run(guessed.kademlia.put('key', 'value'))
    expect(textsOf(await world.run(told.kademlia.get('key')))).to.deep.equal(['value'])
    expect(await world.run(told.kademlia.get('other'))).to.deep.equal([])
    expect(await world.echo(told, guessed)).to.equal('hello')
  })

  it('stays offline with web.fallback off, and otherwise names the ports that it tried', async () => {
    const world = await createWorld(3, { servers: 2 })
    const [unwilling, unlucky] = [await addWithoutUdp(world, { web: { fallback: false } }), await addWithoutUdp(world, { bootstrap: [world.servers[1].address] })]

    expect((await world.failure(unwilling.nodeManager.joined())).message).to.match(/is UDP blocked\?$/)
    expect((await world.failure(unlucky.nodeManager.joined())).message).to.include(`/ip4/${world.servers[1].host.ip}/tcp/443/tls/ws (no answer)`)
  })

  it('refuses a web port behind which is another node than its address names', async () => {
    const world = await createWorld(4, { servers: 2 })
    const node = await addWithoutUdp(world, { bootstrap: [`/ip4/${world.servers[0].host.ip}/tcp/443/tls/ws/p2p/${world.servers[1].peerId}`] })

    expect((await world.failure(node.nodeManager.joined())).message).to.include(`the node there is ${world.servers[0].peerId}`)
  })

  describe('among 60 servers', () => {
    let world, node, home

    const held = (): number => world.servers.reduce((sum, { udpEndpoint }) => sum + udpEndpoint.getStats().records.held, 0)

    before(async () => {
      world = await createWorld(5, { servers: 60, webServers: 3 })
      node = await addWithoutUdp(world)
      home = await world.add({ nat: 'port-restricted' })
    })

    ;[10, 50_000].forEach(size => {
      it(`puts, gets and deletes values of ${size} bytes, on ten holders`, async () => {
        await world.advance(5 * SECOND)
        const [value, before] = ['v'.repeat(size), held()]

        await world.run(node.kademlia.put(`ours ${size}`, value))
        await world.advance(5 * SECOND)
        expect(held() - before).to.equal(10)
        expect(textsOf(await world.run(home.kademlia.get(`ours ${size}`)))).to.deep.equal([value])

        await world.run(home.kademlia.put(`theirs ${size}`, value))
        expect(textsOf(await world.run(node.kademlia.get(`theirs ${size}`)))).to.deep.equal([value])

        expect(await world.run(node.kademlia.delete(`ours ${size}`))).to.include({ removed: 1 })
        expect(await world.run(node.kademlia.get(`ours ${size}`))).to.deep.equal([])
      })
    })

    it('gets through 300 misses at once, though its proxy limits it', async () => {
      const results = await world.run(Promise.all(Array.from({ length: 300 }, async (_, i) => node.kademlia.get(`nothing ${i}`))))

      expect(results.flat()).to.deep.equal([])
    })

    it('finds the closest nodes and a peer as any node does', async () => {
      const closest = async (from): Promise<string[]> => (await world.run(from.nodeManager.findClosest(home.peerId))).map(({ id }) => String(id))

      expect(await closest(node)).to.deep.equal(await closest(home))
      expect(String((await world.run(node.nodeManager.findNode(home.peerId))).id)).to.equal(String(home.peerId))
    })

    it('is registered at the three nodes closest to it, ten minutes later too', async () => {
      const closest = (await world.run(home.nodeManager.findClosest(node.peerId))).slice(0, 3).map(({ id }) => String(id))

      for (const pause of [0, 10 * MINUTE]) {
        await world.advance(pause)
        expect(node.dtun.getRendezvous().map(({ id }) => String(id))).to.have.members(closest)
      }
    })

    ;[undefined, 'port-restricted', 'symmetric'].forEach(nat => {
      it(`calls a ${nat ?? 'public'} host, and is called by one`, async () => {
        expect(await world.echo(node, await world.add({ nat }))).to.equal('hello')

        const caller = await world.add({ nat })
        expect(await world.echo(caller, node)).to.equal('hello')
        expect(pathOf(caller, node)).to.equal('relayed')
      })
    })

    it('calls one of its kind that has another proxy', async () => {
      const [a, b] = await Promise.all([1, 2].map(async i => addWithoutUdp(world, { bootstrap: [world.servers[i].address], natProxy: { proxyCount: 1 } })))
      expect(proxiesOf(a)).not.to.deep.equal(proxiesOf(b))

      const start = world.network.now
      expect(await world.echo(a, b)).to.equal('hello')
      expect(world.network.now - start).to.be.below(2 * SECOND)
      expect(await world.run(world.transfer(b, a, 500_000).done)).to.equal(true)
    })

    it('is told that a peer is unknown', async () => {
      const stranger = await new World(99).add()

      expect(await world.failure(node.rdp.connect(stranger.peerId, 7))).to.include({ name: 'PeerUnreachableError', step: 'not-registered' })
    })
  })

  for (const [how, end] of [['stops', async server => server.stop()], ['vanishes', async server => server.host.kill()]]) {
    it(`keeps a standby, and its streams both ways, when its first proxy ${how}`, async () => {
      const world = await createWorld(6, { servers: 8, webServers: 3 })
      const [node, a, b] = [await addWithoutUdp(world), await world.add({ nat: 'port-restricted' }), await world.add({ nat: 'symmetric' })]
      await world.until(() => proxiesOf(node).length === 2, 5 * SECOND)

      const transfers = [world.transfer(node, a, 1_000_000, SECOND), world.transfer(b, node, 1_000_000, SECOND)]
      await world.advance(3 * SECOND)
      await world.run(end(world.servers[0]))

      expect(await world.run(Promise.all(transfers.map(({ done }) => done)))).to.deep.equal([true, true])
      await world.until(() => proxiesOf(node).length === 2 && !proxiesOf(node).includes(String(world.servers[0].peerId)), MINUTE)
    })
  }

  it('gets back in by a port that it has learnt of, when both its proxies and its bootstrap node are gone', async () => {
    const world = await createWorld(7, { servers: 8, webServers: 3 })
    const node = await addWithoutUdp(world)
    await world.until(() => proxiesOf(node).length === 2, 5 * SECOND)

    const gone = world.servers.filter(({ peerId }) => proxiesOf(node).includes(String(peerId)))
    world.servers.splice(0, 3, ...world.servers.slice(0, 3).filter(server => !gone.includes(server)))
    await world.run(Promise.all(gone.map(async server => server.stop())))
    await world.advance(10 * SECOND)

    expect(proxiesOf(node)).to.deep.equal([String(world.servers[0].peerId)])
    expect(await world.echo(await world.add(), node)).to.equal('hello')
  })

  it('gives an error, and no empty answer, while its proxy is cut off from the other nodes', async () => {
    const world = await createWorld(8, { servers: 12 })
    const node = await addWithoutUdp(world)
    blockUdp(world, world.servers[0].host)

    expect((await world.failure(node.kademlia.get('key'))).name).to.equal('NoPeersError')
  })

  it('joins again through a server that comes back with a new identity', async () => {
    const world = await createWorld(15, { servers: 1 })
    const node = await addWithoutUdp(world)
    const [old] = world.servers.splice(0)

    await world.run(old.stop())
    old.host.kill()
    const server = await world.add(old.host, WEB)

    await world.until(() => proxiesOf(node).includes(String(server.peerId)), 20 * SECOND)
  })

  it('joins at a round trip of 2 s, which is too long for one attempt', async () => {
    const world = await createWorld(16)
    const node = await addWithoutUdp(world, {}, { nat: 'port-restricted', link: { delay: 1000 } })
    await world.until(() => proxiesOf(node).length > 0, MINUTE)

    await world.run(node.kademlia.put('key', 'value'))
    expect(textsOf(await world.run(world.servers[1].kademlia.get('key')))).to.deep.equal(['value'])
  })

  it('never lets a put stand on its proxy alone, whenever in the fallback it is made', async () => {
    for (let offset = 0; offset < 8000; offset += 500) {
      const world = await createWorld(17, { servers: 15 })
      const node = await world.add({ nat: 'port-restricted' })
      blockUdp(world, node.host)

      // it is the silence of these that starts the fallback
      node.kademlia.get('key').catch(() => {})
      await world.advance(offset)

      expect(await world.run(node.kademlia.put('key', 'value').then(({ replicas }) => replicas >= 6, ({ name }) => ['NoPeersError', 'StoreFailedError'].includes(name))), `after ${offset} ms`).to.equal(true)
    }
  })

  it('warns that its only proxy is full', async () => {
    const world = new World(18)
    world.servers.push(await world.add({}, { ...WEB, natProxy: { maxClients: 1 } }))
    await addWithoutUdp(world)

    const host = world.network.addHost()
    const warnings = []
    blockUdp(world, host)
    host.link.cut()
    ;(await world.add(host)).udpEndpoint.addEventListener('warning', ({ detail }) => warnings.push(String(detail)))
    host.link.restore()
    await world.advance(MINUTE)

    expect(warnings).to.have.lengthOf(1)
    expect(warnings[0]).to.match(/^CapacityError: .*only through a proxy.* is full/)
  })

  it('keeps looking for a proxy while its only web port grants none', async () => {
    const world = new World(14)
    world.servers.push(await world.add({}, { ...WEB, natProxy: { serve: false } }))
    const node = await addWithoutUdp(world)
    await world.advance(10 * MINUTE)

    expect((await world.failure(node.kademlia.get('key'))).name).to.equal('NoPeersError')
    expect(node.natProxy.getStatus().lastFailure.message).to.include('does not serve')
    expect(node.udpEndpoint.getStats().web.sent).to.be.below(1000)
  })

  it('leaves no timer and no connection when it stops', async () => {
    const world = await createWorld(9, { webServers: 2 })
    const node = await addWithoutUdp(world)
    await world.advance(5 * SECOND)
    await world.run(node.stop())
    await world.advance(SECOND)

    expect(node.host.pendingTimers).to.equal(0)
    expect(world.servers.map(({ udpEndpoint }) => udpEndpoint.getStats().web_connections.clients)).to.deep.equal([0, 0, 0, 0, 0])
  })
})

describe('open streams', () => {
  for (const nat of [undefined, 'port-restricted']) {
    it(`of a ${nat ?? 'public'} host move to the web when UDP is blocked, and back to a direct path when it is freed`, async () => {
      const world = await createWorld(10, { webServers: 2 })
      const [node, peer] = [await world.add({ nat }), await world.add({ nat: 'port-restricted' })]
      const transfer = world.transfer(node, peer, 10_000_000, SECOND)
      const path = (): string => `${pathOf(node, peer)} ${node.udpEndpoint.getPath(peer.peerId)?.carrier}`
      await world.until(() => path() === 'direct udp', 5 * SECOND)

      const free = blockUdp(world, node.host)
      await world.until(() => path() === 'relayed wss', 15 * SECOND)
      await world.advance(30 * SECOND)

      free()
      await world.until(() => path() === 'direct udp', 50 * SECOND)
      expect(await world.run(transfer.done)).to.equal(true)
      expect(node.natProxy.getStatus().confined).to.equal(false)

      await world.until(() => node.udpEndpoint.getStats().web_connections.servers === 0, 4 * MINUTE)
    })
  }
})

describe('a node with UDP', () => {
  it('opens no web connection, even beside a web port', async () => {
    const world = await createWorld(11, { webServers: 5 })
    const host = world.network.addHost({ nat: 'port-restricted' })
    const dialled = []
    host.platform.web.dial = async address => { throw new Error(`dial number ${dialled.push(address)}`) }

    await world.add(host)
    await world.advance(10 * MINUTE)

    expect(dialled).to.deep.equal([])
  })

  it('that was given only a web address moves to UDP by itself', async () => {
    const world = await createWorld(12)
    const node = await world.add({ nat: 'port-restricted' }, { bootstrap: world.servers[0].udpEndpoint.getWebAddresses() })
    await world.until(() => node.natDetector.state === 'cone', 5 * SECOND)

    expect(node.natProxy.getStatus()).to.include({ confined: false, carrier: 'udp' })
  })

  it('does not start if its web port is taken', async () => {
    const world = await createWorld(13, { servers: 1 })

    expect(await world.add(world.servers[0].host, WEB, { port: 4001 }).catch(error => error.name)).to.equal('ListenError')
  })
})
