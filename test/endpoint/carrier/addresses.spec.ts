import { expect } from 'aegir/chai'
import { formatAddress } from '../../../src/wire/address.ts'
import { MINUTE, SECOND, World, pathOf } from '../../helpers/network.ts'
import { addEndpoint, simulate } from '../helpers.ts'

const NOTICED = 3 * SECOND
const CLIENTS = { 4: { nat: 'port-restricted' }, 6: { families: [6], firewall: true } }

const at = (host): { bootstrap: string[] } => ({ bootstrap: [formatAddress({ host, port: 4000 })] })

describe('a node on a wildcard address', () => {
  for (const family of [4, 6]) {
    it(`serves a closed client at each of its IPv${family} addresses, one that came later too`, async () => {
      const world = new World(1)
      const host = world.network.addHost({ families: [family] })
      host.addAddress(family)
      const server = await world.add(host)

      host.addAddress(family)
      await world.advance(NOTICED)

      for (const ip of host.ips) {
        const client = await world.add(CLIENTS[family], at(ip))
        await world.run(client.kademlia.put(ip, 'value'))

        expect(await world.echo(client, server)).to.equal('hello')
        expect(client.udpEndpoint.getPath(server.peerId).address.toString()).to.equal(`/ip${family}/${ip}/udp/4000`)
      }
    })

    it(`loses no path while IPv${family} addresses come and go, and is back to one socket at the end`, async () => {
      const world = new World(2)
      const host = world.network.addHost({ families: [family] })
      const server = await world.add(host)
      const client = await world.add(CLIENTS[family], at(host.ip))
      const transfer = world.transfer(server, client, 2_000_000, 500)
      await world.advance(SECOND)

      const added = host.addAddress(family)
      await world.advance(2 * NOTICED)
      const fates = new Set()
      world.network.trace(({ to }, fate) => to.port === client.port && fates.add(fate))
      await world.advance(NOTICED)
      host.removeAddress(added)

      expect(await world.run(transfer.done)).to.equal(true)
      expect([...fates]).to.deep.equal(['delivered'])
      expect(server.udpEndpoint.getStats().endpoint.sockets).to.equal(1)
      await world.advance(MINUTE)
      expect(host.openSockets).to.equal(1)
    })
  }

  it('follows a client that comes back from the same port to another address', async () => {
    const world = new World(3)
    const host = world.network.addHost({ ip: ['11.9.0.1', '11.9.0.2', '11.9.0.3'] })
    const server = await world.add(host)
    const before = await world.add(CLIENTS[4], at('11.9.0.2'))

    before.host.kill()
    before.host.nat.forget()
    const client = await world.add(before.host, at('11.9.0.3'), { privateKey: before.privateKey })

    expect(await world.echo(client, server)).to.equal('hello')
  })

  it('probes a client from the address that it asked', async () => {
    const world = new World(4)
    await world.add({ ip: ['11.9.0.1', '11.9.0.2'] })
    const sources = new Set()
    world.network.tap(({ from, sender }) => sender.nat == null && sources.add(from.host))

    const client = await world.add({ nat: { filtering: 'address-dependent' } }, at('11.9.0.2'))
    await world.run(client.natDetector.detect())

    expect([...sources]).to.deep.equal(['11.9.0.2'])
    expect(client.natDetector.state).to.equal('nat')
  })

  it('keeps its streams, and is punched through to, as privacy addresses rotate', async () => {
    const world = await World.create(5, { servers: 3, host: { families: [6] } })
    const [laptop, friend] = [await world.add(CLIENTS[6]), await world.add(CLIENTS[6])]
    const transfer = world.transfer(friend, laptop, 4_000_000, SECOND)

    for (let turn = 0; turn < 3; turn++) {
      const old = laptop.host.ip
      laptop.host.addAddress(6)
      await world.advance(2 * NOTICED)

      const caller = await world.add(CLIENTS[6])
      expect(await world.echo(caller, laptop)).to.equal('hello')
      await world.until(() => pathOf(caller, laptop) === 'direct', 2 * SECOND)

      laptop.host.removeAddress(old)
      await world.advance(2 * NOTICED)
    }

    expect(await world.run(transfer.done)).to.equal(true)
    expect(pathOf(friend, laptop)).to.equal('direct')
  })

  it('shares its port with nobody', async () => {
    const network = simulate(6)
    const { host } = await addEndpoint(network, {}, { ip: ['11.9.0.1', '11.9.0.2'] })

    for (const ip of ['0.0.0.0', '127.0.0.1', ...host.ips]) {
      expect(() => host.openSocket(4000, ip), ip).to.throw('EADDRINUSE')
    }
  })

  it('does not start if another program takes the port as it is being shared out', async () => {
    const world = new World(9)
    const host = world.network.addHost({ ip: ['11.9.0.1', '11.9.0.2'] })
    const system = host.platform.network

    system.bindShared = async (...args) => {
      delete system.bindShared
      host.openSocket(4000)

      return system.bindShared(...args)
    }

    expect(await world.add(host).catch(String)).to.include('the port is in use')
    expect(host.openSockets).to.equal(1)
  })

  it('warns of a new address that it cannot bind, and takes it once it can', async () => {
    const network = simulate(7)
    const [server, client] = [await addEndpoint(network, {}, { ip: ['11.9.0.1', '11.9.0.2'] }), await addEndpoint(network, {}, CLIENTS[4])]
    const warnings = []
    server.addEventListener('warning', ({ detail }) => warnings.push(String(detail)))

    const { network: system } = server.host.platform
    system.bindShared = async () => { throw new Error('bind ENOBUFS') }
    server.host.addAddress('11.9.0.3')
    await network.advance(10 * SECOND)
    expect(warnings).to.have.lengthOf(1)
    expect(warnings[0]).to.include('HostError: cannot listen on UDP 11.9.0.3:4000')

    delete system.bindShared
    await network.advance(30 * SECOND)
    expect(await network.run(client.identify({ host: '11.9.0.3', port: 4000 }))).to.equal(server.id)
  })

  it('stays on one socket past 64 addresses, and frees all when it stops', async () => {
    const network = simulate(8)
    const { host, node } = await addEndpoint(network, {}, { ip: Array.from({ length: 65 }, (_, i) => `11.9.0.${1 + i}`) })
    expect(host.openSockets).to.equal(1)

    host.removeAddress('11.9.0.65')
    await network.advance(NOTICED)
    expect(host.openSockets).to.be.above(64)

    await network.run(node.stop())
    expect([host.openSockets, host.pendingTimers]).to.deep.equal([0, 0])
  })
})
