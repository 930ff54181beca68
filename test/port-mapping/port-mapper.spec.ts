import { expect } from 'aegir/chai'
import { HOUR, MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'
import { GATEWAY, PROTOCOLS, addHome, addMapped, addressesAt, mappedPorts } from './helpers.ts'

describe('port mapping', () => {
  for (const protocol of PROTOCOLS) {
    describe(`by ${protocol}`, () => {
      it('makes a node behind a symmetric NAT serve, until it stops and leaves nothing behind', async () => {
        const world = await World.create(1, { servers: 3 })
        const host = addHome(world, { protocols: [protocol] })
        const node = await addMapped(world, host)
        const outside = `/ip4/${host.nat.ip}/udp/4000`

        expect(node.status()).to.deep.equal({ state: 'mapped', protocol, outsidePort: 4000, routerAddress: host.nat.ip, reachable: true, lastFailure: undefined })
        await world.advance(2 * SECOND)
        expect(world.servers.map(server => addressesAt(server, node))).to.deep.equal(Array(3).fill([outside]))

        const client = await world.add({ nat: 'symmetric' }, { bootstrap: [outside] })
        expect([await world.echo(client, node), pathOf(client, node)]).to.deep.equal(['hello', 'direct'])

        await world.run(node.stop())
        expect([mappedPorts(host), host.openSockets, host.pendingTimers, node.status().state, node.warnings]).to.deep.equal([[], 0, 0, 'stopped', []])

        await world.run(node.start())
        expect(await world.run(node.portMapper.ready())).to.include({ state: 'mapped', reachable: true })
      })

      it('asks for two hours, and renews at half', async () => {
        const world = new World(2)
        const host = addHome(world, { protocols: [protocol] })
        const node = await addMapped(world, host)
        const minutesLeft = (): number[] => host.nat.mappedPorts.map(({ expires }) => Math.round((expires - world.network.now) / MINUTE))

        for (const [pause, left] of [[0, 120], [59 * MINUTE, 61], [2 * MINUTE, 119], [2 * HOUR, 119]]) {
          await world.advance(pause)
          expect(minutesLeft()).to.deep.equal([left])
        }

        expect(node.udpEndpoint.getStats().port_mapping).to.include({ mapped: 1, renewed: 3, lost: 0, failed: 0 })
      })

      it('maps again when the router restarts without a word, and follows its new address', async () => {
        const world = new World(3)
        const host = addHome(world, { protocols: [protocol], announces: false })
        const node = await addMapped(world, host)

        for (const upset of [() => host.nat.forget(), () => host.nat.renumber()]) {
          await world.advance(MINUTE)
          upset()
          expect(mappedPorts(host)).to.deep.equal([])
          await world.advance(35 * SECOND)
          expect(mappedPorts(host)).to.deep.equal([`${protocol} 4000>${host.ip}:4000`])
          expect(node.status().routerAddress).to.equal(host.nat.ip)
        }

        expect(node.warnings).to.deep.equal([])
      })

      it('takes another port if a neighbour has its own', async () => {
        const world = await World.create(4, { servers: 2 })
        const host = addHome(world, { protocols: [protocol] })
        const [first, second] = [await addMapped(world, host), await addMapped(world, host.nat.addHost())]
        const { outsidePort, reachable } = second.status()
        await world.advance(2 * SECOND)

        expect([first.status().outsidePort, outsidePort === 4000, reachable]).to.deep.equal([4000, false, true])
        expect(addressesAt(world.servers[0], second)).to.deep.equal([`/ip4/${host.nat.ip}/udp/${outsidePort}`])
      })

      it('leaves no mapping, whenever during the start it is stopped', async () => {
        for (let delay = 0; delay < 12; delay++) {
          const world = new World(5)
          const host = world.network.addNat({ portMapping: { protocols: [protocol] } }).addHost({ link: { delay: 10 } })
          const node = await world.add(host, { portMapping: true })
          await world.advance(delay * (protocol === 'upnp' ? 45 : 6))
          await world.run(node.stop())
          await world.advance(SECOND)

          expect([mappedPorts(host), host.openSockets, host.pendingTimers]).to.deep.equal([[], 0, 0])
        }
      })
    })
  }

  it('makes one mapping, by PCP, at a router that speaks all three', async () => {
    const world = new World(6)
    const host = addHome(world)
    await addMapped(world, host)

    expect(mappedPorts(host)).to.deep.equal([`pcp 4000>${host.ip}:4000`])
    expect(world.network.now).to.be.below(100)
  })

  it('sends the router nothing unless asked to, nor from a host with a public address', async () => {
    const world = await World.create(7, { servers: 2 })
    const ports = new Set()
    world.network.tap(({ to }) => ports.add(to.port))

    const plain = await world.add(addHome(world))
    const open = await addMapped(world, world.network.addHost())
    await world.advance(MINUTE)

    expect(ports).to.include(4000).and.not.include(5351).and.not.include(1900)
    expect([plain.portMapper, open.status().state, open.warnings]).to.deep.equal([undefined, 'unneeded', []])
    expect(open.natDetector.getReports()[0]).to.include({ state: 'global', translated: false })
  })

  it('is a network\'s first node, through which two NATed nodes meet', async () => {
    const world = new World(8)
    const first = await addMapped(world, addHome(world))
    const { routerAddress, outsidePort, reachable } = first.status()
    const bootstrap = [`${routerAddress}:${outsidePort}`]
    expect(reachable).to.equal(undefined)

    const a = await world.add({ nat: 'symmetric' }, { bootstrap })
    expect([await world.echo(a, first), await world.echo(first, a), first.status().reachable]).to.deep.equal(['hello', 'hello', true])

    const b = await world.add({ nat: 'port-restricted' }, { bootstrap })
    await world.advance(10 * MINUTE)
    await world.run(a.kademlia.put('key', 'value'))

    expect(await world.run(b.kademlia.get('key'))).to.have.lengthOf(1)
    expect([await world.echo(a, b), await world.echo(first, b)]).to.deep.equal(['hello', 'hello'])

    // a second home with a mapping is the first node's first observer
    const second = await addMapped(world, addHome(world), { bootstrap })
    await world.advance(5 * SECOND)
    expect([second.status().reachable, first.natDetector.getReports()[0].observed.map(String)]).to.deep.equal([true, [`/ip4/${routerAddress}/udp/${outsidePort}`]])
  })

  it('gives a direct path to a node that does not serve', async () => {
    const world = await World.create(9, { servers: 3 })
    const node = await addMapped(world, addHome(world), { udpEndpoint: { serve: false } })
    const caller = await world.add({ nat: 'symmetric' })

    expect([await world.echo(caller, node), pathOf(caller, node), addressesAt(world.servers[0], node)]).to.deep.equal(['hello', 'direct', []])
  })

  it('maps again within 5 s of the router\'s announcement', async () => {
    for (const protocol of ['pcp', 'nat-pmp']) {
      const world = new World(10)
      const host = addHome(world, { protocols: [protocol] })
      await addMapped(world, host)
      await world.advance(5 * SECOND)
      host.nat.forget()
      await world.advance(5.1 * SECOND)

      expect(mappedPorts(host)).to.have.lengthOf(1)
    }
  })

  it('maps again when strangers no longer get in, though the router shows no restart', async () => {
    const world = await World.create(11, { servers: 2 })
    const host = addHome(world)
    const node = await addMapped(world, host)
    await world.advance(2 * MINUTE)

    // another program on the host removes it
    host.openSocket().send(Uint8Array.of(0, 1, 0, 0, 0x0f, 0xa0, 0, 0, 0, 0, 0, 0), { host: GATEWAY, port: 5351 })
    await world.advance(1)
    expect(mappedPorts(host)).to.deep.equal([])

    await world.run(node.natDetector.detect())
    await world.advance(10 * SECOND)
    expect([mappedPorts(host).length, node.status().reachable, node.natDetector.state, node.warnings]).to.deep.equal([1, true, 'global', []])
  })

  it('follows the host to another router', async () => {
    const world = await World.create(12, { servers: 3 })
    const host = addHome(world, { protocols: ['pcp'] })
    const node = await addMapped(world, host)
    host.moveTo(world.network.addNat({ kind: 'symmetric', portMapping: { protocols: ['upnp'] } }))
    await world.advance(5 * SECOND)

    expect(node.status()).to.include({ protocol: 'upnp', routerAddress: host.nat.ip, reachable: true })
    await world.advance(MINUTE)
    expect(addressesAt(world.servers[0], node)).to.include(`/ip4/${host.nat.ip}/udp/4000`)
    expect(node.warnings).to.deep.equal([])
  })

  it('is found at its new port, if a restart has given the old one to a neighbour', async () => {
    const world = await World.create(20, { servers: 3 })
    const host = addHome(world, { announces: false })
    const node = await addMapped(world, host)
    await world.advance(2 * MINUTE)
    host.nat.forget()
    await addMapped(world, host.nat.addHost())
    await world.advance(2 * MINUTE)

    const { outsidePort, reachable } = node.status()
    expect([outsidePort === 4000, reachable, node.warnings]).to.deep.equal([false, true, []])
    expect(world.servers.map(server => addressesAt(server, node)[0])).to.deep.equal(Array(3).fill(`/ip4/${host.nat.ip}/udp/${outsidePort}`))
  })

  it('warns once of a router that does not answer, works behind it, and serves once it does', async () => {
    const world = await World.create(13, { servers: 3 })
    const host = addHome(world, false, 'port-restricted')
    const node = await addMapped(world, host)
    const states = []
    node.portMapper.addEventListener('change', ({ detail }) => states.push([detail.state, detail.reachable]))
    await world.advance(MINUTE)

    const caller = await world.add({ nat: 'port-restricted' })
    await world.run(world.holdStream(caller, node))
    await world.advance(2 * SECOND)
    expect([node.status().state, node.natDetector.state, pathOf(caller, node)]).to.deep.equal(['failed', 'cone', 'direct'])

    host.nat.set({ portMapping: true })
    await world.advance(3 * MINUTE)

    expect(states).to.deep.equal([['mapped', undefined], ['mapped', true]])
    expect(addressesAt(world.servers[0], node)).to.deep.equal([`/ip4/${host.nat.ip}/udp/4000`])
    expect(node.warnings.map(String)).to.deep.equal([`PortMappingError: the router at ${GATEWAY} mapped no port (PCP: no answer; NAT-PMP: no answer; UPnP: no answer); turn on UPnP or NAT-PMP in its settings, or forward a port by hand`])
  })

  it('still serves at a port that was forwarded by hand, if the router maps none', async () => {
    const world = await World.create(14, { servers: 2 })
    const node = await addMapped(world, world.network.addHost({ nat: 'symmetric', forward: [4000] }))
    await world.advance(2 * SECOND)

    expect([node.status().state, addressesAt(world.servers[0], node)]).to.deep.equal(['failed', [`/ip4/${node.host.nat.ip}/udp/4000`]])
  })

  it('keeps a short lease, and through failed renewals only until its time is up', async () => {
    const world = await World.create(15, { servers: 2 })
    const host = addHome(world, { protocols: ['nat-pmp'], maxLifetime: 2 * MINUTE })
    const node = await addMapped(world, host)
    await world.advance(3 * MINUTE + 5 * SECOND)
    world.network.filter(({ to }) => to.host !== GATEWAY)

    await world.advance(100 * SECOND)
    expect([node.status().state, node.status().lastFailure.name, mappedPorts(host).length]).to.deep.equal(['mapped', 'PortMappingError', 1])
    await world.advance(MINUTE)
    expect([node.status().state, node.natDetector.state, node.warnings.length]).to.deep.equal(['failed', 'symmetric', 2])
  })

  it('does not serve behind a second NAT, says why once, and tells nobody the router\'s address', async () => {
    const world = await World.create(16, { servers: 3 })
    const outer = world.network.addNat('port-restricted')
    const host = outer.addNat({ portMapping: true }).addHost()
    const node = await addMapped(world, host)
    await world.run(node.natDetector.detect())
    await world.advance(MINUTE)

    expect([node.status().reachable, node.natDetector.state, addressesAt(world.servers[0], node)]).to.deep.equal([false, 'cone', []])
    expect(node.warnings.map(({ message }) => message)).to.deep.equal([`the router mapped port 4000, but no probe sent to ${outer.ip}:4000 came through, so this node does not serve; the router's own address is ${host.nat.ip}, so another NAT is probably in front of it`])
    expect(await world.echo(await world.add({ nat: 'symmetric' }), node)).to.equal('hello')
  })

  it('takes up its own PCP mapping after a crash, and falls back if the mapping is another key\'s', async () => {
    const world = new World(17)
    const host = addHome(world)
    const { privateKey } = await addMapped(world, host)

    for (const [services, protocol] of [[{ privateKey }, 'pcp'], [{}, 'nat-pmp']]) {
      host.kill()
      expect((await addMapped(world, host, { services })).status()).to.include({ protocol, outsidePort: 4000 })
    }
  })

  it('stops within 2 s though the router is silent, and says that the mapping stays', async () => {
    const world = new World(18)
    const node = await addMapped(world, addHome(world))
    const before = world.network.now
    world.network.filter(({ to }) => to.host !== GATEWAY)
    await world.run(node.stop())

    expect(world.network.now - before).to.be.within(SECOND, 2.1 * SECOND)
    expect(node.warnings.map(({ message }) => message)).to.deep.equal(['the router did not remove its mapping of port 4000 (no answer), so that stays until its time is up'])
    expect([node.host.openSockets, node.host.pendingTimers]).to.deep.equal([0, 0])
  })

  it('says what it lacks', async () => {
    const world = new World(19)

    for (const [init, message] of [
      [{ services: { listen: ['127.0.0.1'] } }, 'listens on no IPv4 address but loopback'],
      [{ network: () => ({ defaultGateway: async () => undefined }) }, 'no default gateway'],
      [{ network: () => ({ defaultGateway: async () => { throw new Error('EACCES') } }) }, 'the default gateway is unknown (EACCES)']
    ]) {
      expect((await addMapped(world, addHome(world), init)).status().lastFailure.message).to.include(message)
    }

    await expect(addMapped(world, addHome(world), { outsidePort: 4000 })).to.eventually.be.rejectedWith('portMapping or outsidePort, not both')
    await expect(addMapped(world, addHome(world), { portMapping: 'yes' })).to.eventually.be.rejectedWith('portMapping must be true or false')
  })

  it('goes on serving beside another node of its home, which it cannot reach with no hairpinning', async () => {
    const world = await World.create(1, { servers: 1 })
    const first = addHome(world)
    const hosts = [first, first.nat.addHost(), first.nat.addHost()]
    const nodes = []

    for (const host of hosts) {
      nodes.push(await addMapped(world, host))
    }

    await world.run(nodes[0].kademlia.get('key').catch(() => {}))
    await world.network.advance(120_000)

    expect(nodes.map(({ natProxy, natDetector }) => [natProxy.getStatus().confined, natDetector.state])).to.deep.equal(Array(3).fill([false, 'global']))
  })
})
