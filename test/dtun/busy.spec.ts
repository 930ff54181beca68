import { expect } from 'aegir/chai'
import { Key } from 'interface-datastore'
import { dtun, tesseras, withTesseras } from '../../src/index.ts'
import { FindNode, Ping, ProxyRegister, decodeEnvelope } from '../../src/wire/index.ts'
import { addEndpoint, connect } from '../endpoint/helpers.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'
import { BusyWorld } from './busy.ts'

const statsOf = (node): any => node.udpEndpoint.getStats()
const contactOf = ({ id, host, port }): any => ({ id, address: { host: host.ip, port } })

async function stored ({ datastore }): Promise<string[]> {
  return (await Array.fromAsync<Key>(datastore.queryKeys({ prefix: '/tesseras/clients/' }))).map(key => key.baseNamespace()).filter(name => name !== 'running-at')
}

function warningsOf (node): string[] {
  const warnings = []
  node.udpEndpoint.addEventListener('warning', ({ detail }) => warnings.push(`${detail.name}: ${detail.message}`))

  return warnings
}

describe('a busy public node', () => {
  it('holds more clients of one carrier NAT than the defaults allow, and takes them back after a stop', async () => {
    const world = await BusyWorld.create(1)
    await world.addClients(72, { perNat: 66 })
    await world.untilHeld()
    expect(await world.echoes(6)).to.deep.equal(Array(6).fill('hello'))

    await world.restart('stop', 500)
    await world.untilHeld()
    await world.advance(SECOND)
    expect(await world.echoes(6)).to.deep.equal(Array(6).fill('hello'))
  })

  /**
   * The clients have learnt that their NATs need a keep-alive only every 210 s
   */
  async function patientWorld (seed, options = {}, bootstrap = (server): string => server.address): Promise<BusyWorld> {
    const world = await BusyWorld.create(seed, options)
    await world.addClients(4, { bootstrap: bootstrap(world.server) })
    await world.advance(13 * MINUTE)
    expect(world.clients.map(client => statsOf(client).keep_alive.ipv4Interval)).to.deep.equal(Array(4).fill(210_000))

    return world
  }

  it('wakes clients behind patient NATs after a crash, from the address that they know', async () => {
    const world = await patientWorld(2, { host: { ip: ['198.18.200.2', '198.18.201.2'] } }, () => '198.18.201.2:4000')

    await world.restart('crash')
    expect(await world.untilHeld()).to.be.below(SECOND)
    expect(await world.echoes(4)).to.deep.equal(Array(4).fill('hello'))
  })

  it('gets back the clients that have another server, and have come to pass it over', async () => {
    const world = await BusyWorld.create(3, { others: 1 })
    await world.addClients(4)
    await world.advance(5 * SECOND)

    await world.restart('stop', 100 * SECOND)
    expect(await world.untilHeld()).to.be.below(3 * SECOND)
  })

  it('is left alone for 15 s or more once it has gone, and has its clients back within a minute even if it cannot wake them', async () => {
    const world = await BusyWorld.create(7, { init: { dtun: { rememberClients: false } } })
    const firstTries = new Map()
    await world.addClients(6)
    await world.advance(10 * SECOND)

    // a keep-alive may cross the node's goodbye
    const stoppedAt = world.network.now
    world.network.tap(({ sender }) => sender === world.server.host || world.network.now < stoppedAt + 20 || firstTries.has(sender) || firstTries.set(sender, world.network.now - stoppedAt))
    await world.restart('stop')
    await world.untilHeld()

    expect(Math.min(...firstTries.values())).to.be.at.least(15 * SECOND)
    expect(new Set(firstTries.values()).size).to.equal(6)
  })

  it('gets a client whose join lost packets, so that its only contact was failing when it first looked for a rendezvous', async () => {
    const world = await BusyWorld.create(8)
    const host = world.network.addHost({ nat: 'port-restricted' })
    let lookups = 0

    // all three tries of its second FindNode, as when its address has spent its share of signed requests
    world.network.filter(({ sender, data }) => sender !== host || decodeEnvelope(data)?.code !== FindNode.request.code || ++lookups === 1 || lookups > 4)
    await world.add(host)

    await world.untilHeld(1)
  })

  describe('that remembers its clients', () => {
    let world

    beforeEach(async () => {
      world = await BusyWorld.create(4)
      await world.addClients(2)
      await world.advance(3 * SECOND)
    })

    it('forgets one that has left, or that does not answer after a restart', async () => {
      expect(await stored(world.server)).to.have.length(2)
      await world.run(world.clients[0].stop())
      await world.advance(2 * SECOND)
      expect(await stored(world.server)).to.deep.equal([world.clients[1].udpEndpoint.id])

      world.clients[1].host.kill()
      await world.restart('crash')
      await world.advance(MINUTE + 10 * SECOND)
      expect([await stored(world.server), statsOf(world.server).remembered_clients]).to.deep.equal([[], { woken: 0, returned: 0, silent: 1 }])
    })

    it('wakes them once its own link is up, though that comes late', async () => {
      world.server.host.link.cut()
      await world.restart('crash', 0)
      await world.advance(20 * SECOND)
      world.server.host.link.restore()
      await world.advance(8 * SECOND)

      expect(statsOf(world.server).remembered_clients).to.deep.equal({ woken: 2, returned: 0, silent: 0 })
    })

    it('removes them from the datastore when it is no longer to remember them', async () => {
      world.init = {}
      await world.restart('stop')
      await world.advance(SECOND)

      expect(await stored(world.server)).to.be.empty()
    })

    it('sends nothing to their addresses after a long outage', async () => {
      world.clients.forEach(({ host }) => host.kill())
      await world.restart('crash', 7 * MINUTE)
      await world.advance(10 * SECOND)

      expect([await stored(world.server), statsOf(world.server).packets.sent]).to.deep.equal([[], 0])
    })

    it('follows one whose NAT has given it a new address', async () => {
      world.clients[0].host.nat.renumber()
      await world.advance(15 * SECOND)
      await world.restart('crash', 0)

      expect(await world.untilHeld()).to.be.below(SECOND)
    })

    it('drops a damaged entry, and wakes the rest', async () => {
      await world.server.datastore.put(new Key(`/tesseras/clients/${'a'.repeat(64)}`), Buffer.from('{"address":"example.org:1","socket":"0.0.0.0:4000"}'))
      await world.restart('crash', 0)
      await world.advance(3 * SECOND)

      expect([(await stored(world.server)).length, statsOf(world.server).remembered_clients]).to.deep.equal([2, { woken: 2, returned: 0, silent: 0 }])
    })

    it('warns once if it cannot store them, and stores them when it can', async () => {
      const warnings = warningsOf(world.server)
      world.server.datastore.batch = () => { throw new Error('the disk is full') }
      await world.addClients(1)
      await world.advance(70 * SECOND)
      delete world.server.datastore.batch
      await world.advance(MINUTE)

      expect(warnings).to.deep.equal(['Error: could not store the clients, so after a restart they may take minutes to come back: the disk is full'])
      expect(await stored(world.server)).to.have.length(3)
    })
  })
})

describe('the busy preset', () => {
  /**
   * How many of these bare endpoints, all on one address, the node takes as a proxy, and what it warns of
   */
  async function crowdAt (init, count): Promise<[number, string[]]> {
    const world = await World.create(5, { servers: 1, server: { nat: 'global', ...init } })
    const [server] = world.servers
    const warnings = warningsOf(server)
    const host = world.network.addHost()

    for (let i = 0; i < count; i++) {
      const tenant = await addEndpoint(world.network, { serve: false }, host)
      await world.run(tenant.rpc.request(ProxyRegister, await connect(world.network, tenant, { id: server.id, contact: contactOf(server) }), {}))
    }

    return [server.natProxy.getStatus().clients, warnings]
  }

  it('is named, once, by a node that turns clients away at a default cap', async () => {
    expect(await crowdAt({}, 34)).to.deep.equal([32, [
      'CapacityError: this node turns peers away at the default natProxy.maxClientsPerAddress of 32; to take more, raise it, or leave it to preset: \'busy\' (--preset busy for serve)'
    ]])
  })

  it('gives way to an option, whose cap then causes no warning, but not to an undefined one', async () => {
    expect(await crowdAt({ preset: 'busy', natProxy: { maxClientsPerAddress: 2 } }, 3)).to.deep.equal([2, []])
    expect(await crowdAt({ preset: ['pastebin', 'busy'], natProxy: { maxClientsPerAddress: undefined } }, 33)).to.deep.equal([33, []])
  })

  it('still limits the signed packets of one address', async () => {
    const world = await World.create(6, { servers: 1, server: { preset: 'busy' } })
    const [server] = world.servers
    const sender = await addEndpoint(world.network, { serve: false })
    let ping
    world.network.tap(({ to, data }) => { ping ??= to.host === server.host.ip ? Uint8Array.from(data) : undefined })
    await world.run(sender.rpc.request(Ping, contactOf(server), {}))
    const socket = await sender.host.platform.network.bind({ host: sender.host.ip, port: 0 }, { onPacket () {}, onError () {} })

    async function dropped (count): Promise<number> {
      const before = statsOf(server).rejected.rate_limited
      Array.from({ length: count }).forEach(() => socket.send(ping.slice(), contactOf(server).address))
      await world.advance(SECOND)

      return statsOf(server).rejected.rate_limited - before
    }

    await world.advance(SECOND)
    expect([await dropped(1_100), await dropped(300)]).to.deep.equal([76, 50])
  })

  it('is refused where it is misspelt, or cannot apply', () => {
    expect(() => tesseras({ preset: ['busy', 'bussy' as any] })).to.throw('tesseras.preset must be one of pastebin, busy')
    expect(() => withTesseras({ services: { dtun: dtun() } }, { preset: 'busy' })).to.throw('cannot apply its option preset, because services already has a dtun')
    expect(() => withTesseras({ services: { dtun: dtun() } }, { preset: 'pastebin' })).not.to.throw()
  })
})
