import { expect } from 'aegir/chai'
import { MINUTE, SECOND, World, pathOf } from '../../helpers/network.ts'

/**
 * The names that a host's nodes look up from now on
 */
function recordLookups (host): string[] {
  const { network } = host.platform
  const resolve = network.resolve.bind(network)
  const names = []

  network.resolve = async name => {
    names.push(name)

    return resolve(name)
  }

  return names
}

describe('a node with only IPv6, behind a NAT64', () => {
  it('gets, puts and dials among 20 IPv4 servers as from IPv4', async () => {
    const world = await World.create(1, { servers: 20 })
    const home = await world.add({ nat: 'port-restricted' })
    const phone = await world.add({ nat: { nat64: true } })
    const keys = Array.from({ length: 20 }, (_, i) => `key ${i}`)
    expect(phone.host.ips.map(ip => ip.includes(':'))).to.deep.equal([true])

    await world.run(Promise.all(keys.map(async key => home.kademlia.put(key, key))))
    const found = await world.run(Promise.all(keys.map(async key => phone.kademlia.get(key))))
    expect(found.map(([entry]) => Buffer.from(entry.value).toString())).to.deep.equal(keys)

    await world.run(phone.kademlia.put('from the phone', 'value'))
    await world.advance(SECOND)
    expect(world.servers.reduce((sum, { udpEndpoint }) => sum + udpEndpoint.getStats().records.held, 0)).to.equal(21 * 10)

    expect(await world.echo(phone, home)).to.equal('hello')
    await world.until(() => pathOf(phone, home) === 'direct', 2 * SECOND)
    expect(await world.echo(await world.add({ nat: 'symmetric' }), phone)).to.equal('hello')
    expect((await world.run(phone.natDetector.detect()))[0]).to.include({ family: 4, state: 'cone' })
  })

  it('takes a name\'s made-up IPv6 address for the IPv4 address that it is', async () => {
    const world = await World.create(2, { servers: 3 })
    world.network.dns.set('boot.example', [world.servers[0].host.ip])
    const phone = await world.add({ nat: { nat64: '2001:db8:100::/40' } }, { bootstrap: ['/dns6/boot.example/udp/4000'] })

    expect(phone.dtun.getRendezvous().map(({ multiaddrs }) => multiaddrs[0].toString().slice(0, 4))).to.deep.equal(['/ip4', '/ip4', '/ip4'])
  })

  it('learns the prefix of each network that it moves to, and drops it where there is IPv4', async () => {
    const world = await World.create(3, { servers: 3 })
    const phone = await world.add({ nat: 'port-restricted', families: [4, 6] })

    for (const nat64 of [true, '2001:db8:64::/96', false]) {
      phone.host.moveTo(world.network.addNat({ nat64 }))
      await world.advance(5 * SECOND)

      expect(await world.echo(await world.add(), phone), String(nat64)).to.equal('hello')
    }
  })

  it('asks again if the resolver was out of reach', async () => {
    const world = await World.create(4, { servers: 2 })
    const host = world.network.addHost({ nat: { nat64: true } })
    host.link.cut()
    const phone = await world.add(host)

    await world.advance(5 * SECOND)
    host.link.restore()
    await world.until(() => phone.dtun.getRendezvous().length > 0, 15 * SECOND)
  })

  it('is the only kind that looks up ipv4only.arpa, once for each network', async () => {
    const world = await World.create(5, { servers: 2, host: { families: [4, 6] } })
    const hosts = [{ families: [4] }, { families: [4, 6] }, { families: [6] }, { nat: { nat64: true } }].map(init => world.network.addHost(init))
    const lookups = hosts.map(recordLookups)

    for (const host of hosts) {
      await world.add(host)
    }

    await world.advance(10 * MINUTE)
    expect(lookups).to.deep.equal([[], [], ['ipv4only.arpa'], ['ipv4only.arpa']])
  })

  it('lets no sender pose as a private or loopback address', async () => {
    const world = new World(6)
    const { udpEndpoint: { udp } } = await world.add({ nat: { nat64: true } })

    expect(['64:ff9b::b00:1', '64:ff9b::7f00:1', '64:ff9b::a00:1'].map(host => udp.nat64.toIpv4({ host, port: 1 }).host))
      .to.deep.equal(['11.0.0.1', '64:ff9b::7f00:1', '64:ff9b::a00:1'])
  })
})
