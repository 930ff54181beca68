import { expect } from 'aegir/chai'
import { encode } from '../../src/wire/codec.ts'
import { ProxyForward, ProxyForwarded } from '../../src/wire/messages/proxy.ts'
import { MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'

const MB = 1_000_000
const SYMMETRIC = { nat: 'symmetric' }

// 65 s of silence, then a challenge and a handshake that both go unanswered
const RECLAIM = 72 * SECOND
const NO_RELAY = { server: { natProxy: { serve: false } } }

function proxiesOf (node): string[] {
  return node.natProxy.getStatus().proxies.map(({ id }) => id.toString())
}

describe('natProxy', () => {
  it('finds a proxy and a standby by itself behind a NAT, and keeps none on a global node', async () => {
    const world = await World.create(1)
    const client = await world.add(SYMMETRIC)
    await world.advance(5 * SECOND)

    expect(proxiesOf(client)).to.have.length(2)
    expect(world.servers.flatMap(proxiesOf)).to.deep.equal([])
  })

  it('relays streams and datagrams both ways between clients of different proxies, and cannot read them', async () => {
    const world = await World.create(2, { servers: 0, crypto: 'real' })
    const secret = 'a secret that no proxy may see'
    const datagrams = []
    const seen = []

    // what each proxy sees once it has opened its own channel's packets
    const nosy = (platform): unknown => ({
      ...platform,
      crypto: {
        ...platform.crypto,
        open (...args) {
          const plaintext = platform.crypto.open(...args)
          seen.push(Buffer.from(plaintext ?? []))

          return plaintext
        }
      }
    })

    for (let i = 0; i < 40; i++) {
      const host = world.network.addHost()
      world.servers.push(await world.add(host, { platform: nosy(host.platform) }))
    }

    const [a, b] = [await world.add(SYMMETRIC), await world.add(SYMMETRIC)]
    await world.advance(5 * SECOND)
    expect(proxiesOf(a).filter(id => proxiesOf(b).includes(id))).to.deep.equal([])

    for (const [from, to] of [[a, b], [b, a]]) {
      to.datagrams.addEventListener('datagram', ({ detail }) => datagrams.push(Buffer.from(detail.data).toString()))
      expect(await world.echo(from, to, secret)).to.equal(secret)
      await world.run(from.datagrams.send(to.peerId, secret.repeat(200)))
    }

    await world.advance(SECOND)

    expect([pathOf(a, b), pathOf(b, a)]).to.deep.equal(['relayed', 'relayed'])
    expect(datagrams).to.deep.equal(Array(2).fill(secret.repeat(200)))
    expect(Buffer.concat(seen).length).to.be.above(400 * secret.length)
    expect(Buffer.concat(seen).includes(secret)).to.equal(false)
  })

  it('puts and gets for a symmetric client, which then needs no new mappings', async () => {
    const world = await World.create(3, { servers: 60 })
    const client = await world.add(SYMMETRIC)
    await world.advance(MINUTE)
    const before = client.host.nat.mappings

    for (let i = 0; i < 10; i++) {
      await world.run(client.kademlia.put(`key ${i}`, 'value'))
      expect(await world.run(client.kademlia.get(`key ${i}`))).to.have.length(1)
    }

    expect(client.host.nat.mappings).to.be.at.most(before)
    expect((await world.run(world.servers[7].kademlia.get('key 3')))[0].publisher.equals(client.peerId)).to.equal(true)
  })

  describe('when a proxy fails or is full', () => {
    async function withOneProxy (seed): Promise<any> {
      const world = await World.create(seed, NO_RELAY)
      const proxy = await world.add()
      const [a, b] = [await world.add(SYMMETRIC), await world.add(SYMMETRIC)]
      await world.until(() => proxiesOf(a).length === 1 && proxiesOf(b).length === 1, 10 * SECOND)

      return { world, proxy, a, b }
    }

    for (const how of ['stops', 'crashes']) {
      it(`a stream goes on when the only proxy ${how} and restarts`, async () => {
        const { world, proxy, a, b } = await withOneProxy(4)
        const transfer = world.transfer(a, b, 4 * MB, 100)
        await world.until(() => transfer.received > MB, MINUTE)

        await (how === 'stops' ? world.run(proxy.stop()) : proxy.host.kill())
        await world.advance(5 * SECOND)
        await world.add(proxy.host, {}, { privateKey: proxy.privateKey, port: proxy.port })

        expect(await world.run(transfer.done)).to.equal(true)
      })
    }

    it('an idle client is reachable within 30 s of its proxy\'s crash and restart', async () => {
      const { world, proxy, a, b } = await withOneProxy(5)
      await world.advance(MINUTE)
      proxy.host.kill()
      await world.add(proxy.host, {}, { privateKey: proxy.privateKey, port: proxy.port })
      await world.advance(28 * SECOND)

      expect(await world.echo(a, b)).to.equal('hello')
    })

    it('a stream goes on, and new callers get through, when the proxies go for good one after another', async () => {
      const world = await World.create(6, { servers: 12 })
      const [a, b] = [await world.add(SYMMETRIC), await world.add(SYMMETRIC)]
      const transfer = world.transfer(a, b, 8 * MB, 500)

      for (const share of [1, 3, 5]) {
        await world.until(() => transfer.received > share * MB, 2 * MINUTE)
        const { proxy } = a.udpEndpoint.getPath(b.peerId)
        world.servers.splice(world.servers.findIndex(({ peerId }) => peerId.equals(proxy)), 1)[0].host.kill()
      }

      expect(await world.run(transfer.done)).to.equal(true)
      expect(await world.echo(await world.add(SYMMETRIC), b)).to.equal('hello')
    })

    it('a client is reachable within 30 s of the start of a proxy that was down when it started', async () => {
      const { world, proxy } = await withOneProxy(7)
      proxy.host.kill()
      const [a, b] = [await world.add(SYMMETRIC), await world.add(SYMMETRIC)]
      await world.advance(10 * MINUTE)
      expect(proxiesOf(b)).to.deep.equal([])

      await world.add(proxy.host, {}, { privateKey: proxy.privateKey, port: proxy.port })
      await world.advance(28 * SECOND)

      expect(await world.echo(a, b)).to.equal('hello')
    })
  })

  it('frees the places of clients that vanish and return 100 times', async () => {
    const world = await World.create(8, { servers: 1, server: { natProxy: { maxClients: 4 } } })
    const places = (): number => world.servers[0].natProxy.getStatus().clients
    const clients = []

    for (let i = 0; i < 4; i++) {
      clients.push(await world.add(SYMMETRIC))
    }

    for (let round = 0; round < 100; round++) {
      const { host, privateKey } = clients[round % 4]
      host.kill()

      // every other time it stays away long enough to lose its place
      if (round % 2 === 0) {
        await world.until(() => places() === 3, RECLAIM)
      }

      clients[round % 4] = await world.add(SYMMETRIC, {}, { privateKey })
      expect([places(), proxiesOf(clients[round % 4]).length]).to.deep.equal([4, 1])
    }

    clients.slice(1).forEach(({ host }) => { host.kill() })
    await world.until(() => places() === 1, RECLAIM)
  })

  it('keeps a relayed stream intact over 30 minutes and 50 MB', async () => {
    const world = await World.create(9)
    const [a, b] = [await world.add(SYMMETRIC), await world.add(SYMMETRIC)]
    const start = world.network.now

    expect(await world.run(world.transfer(a, b, 50 * MB, 2400).done)).to.equal(true)
    expect(world.network.now - start).to.be.above(30 * MINUTE)
    expect(pathOf(a, b)).to.equal('relayed')
    expect(a.udpEndpoint.getStats().channel_events.rekeyed).to.be.above(2)
  })

  it('refuses by name when full, and the client tries another', async () => {
    const world = await World.create(10, { servers: 3, server: { natProxy: { maxClients: 1 } } })
    const clients = []

    for (let i = 0; i < 4; i++) {
      await world.advance(6 * MINUTE)
      clients.push(await world.add(SYMMETRIC, { natProxy: { proxyCount: 1 } }))
    }

    expect(new Set(clients.slice(0, 3).flatMap(proxiesOf)).size).to.equal(3)
    expect(proxiesOf(clients[3])).to.deep.equal([])
    expect(clients[3].natProxy.getStatus().lastFailure).to.include({ name: 'CapacityError' }).and.have.property('message').that.matches(/is full$/)
  })

  it('gives one address only so many places', async () => {
    const world = await World.create(11, { servers: 1, server: { natProxy: { maxClientsPerAddress: 2 } } })
    const nat = world.network.addNat('symmetric')
    const clients = [await world.add(nat.addHost()), await world.add(nat.addHost()), await world.add(nat.addHost()), await world.add(SYMMETRIC)]

    expect(clients.map(client => proxiesOf(client).length)).to.deep.equal([1, 1, 0, 1])
  })

  it('slows a client down to its limit, and cuts nothing', async () => {
    const world = await World.create(12, { server: { natProxy: { clientBytesPerSecond: 100_000 } } })
    const [a, b] = [await world.add(SYMMETRIC), await world.add(SYMMETRIC)]
    const start = world.network.now

    expect(await world.run(world.transfer(a, b, 3 * MB).done)).to.equal(true)
    expect(3 * MB / (world.network.now - start) * SECOND).to.be.within(50_000, 100_000)
  })

  it('is no open relay: it forwards nothing between two nodes that are not its clients', async () => {
    const world = await World.create(13, { servers: 3 })
    const [proxy, sender, target] = world.servers
    await world.advance(6 * MINUTE)
    const client = await world.add(SYMMETRIC, { natProxy: { proxyCount: 3 } })
    const channel = await world.run(sender.udpEndpoint.channels.connect(proxy.id))
    await world.run(target.udpEndpoint.channels.connect(proxy.id))
    const forwarded = []

    for (const node of [target, client]) {
      node.udpEndpoint.channels.receive(ProxyForwarded.code, () => forwarded.push(node.id))
      channel.send(ProxyForward.code, [encode(ProxyForward.body, { to: node.id, packet: new Uint8Array(100) })])
    }

    await world.advance(SECOND)

    expect(forwarded).to.deep.equal([client.id])
    expect(proxy.udpEndpoint.getStats().relayed).to.include({ refused: 1, packets: 1, bytes: 100 })
  })
})
