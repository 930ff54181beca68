import { expect } from 'aegir/chai'
import { NAT_KINDS } from '../../src/testing/index.ts'
import { HOUR, MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'
import { missedPairings, settle } from './pairs.ts'

describe('reaching a peer by its ID', () => {
  it('connects every pair of NAT kinds both ways, directly unless both are symmetric', async () => {
    const world = await World.create(11)

    for (const a of NAT_KINDS) {
      for (const b of NAT_KINDS) {
        expect(await settle(world, { nat: a }, { nat: b }), `${a} to ${b}`).to.equal(a === 'symmetric' && b === 'symmetric' ? 'relayed' : 'direct')
      }
    }
  })

  it('does the same from behind two NATs', async () => {
    const world = await World.create(2)
    const nested = (outer, inner): unknown => world.network.addNat(outer).addNat(inner).addHost()
    const cases = [
      [['port-restricted', 'port-restricted'], ['port-changing', 'port-changing'], 'direct'],
      [['symmetric', 'port-restricted'], ['port-restricted', 'full-cone'], 'direct'],
      [['port-restricted', 'symmetric'], ['port-changing', 'port-restricted'], 'direct'],
      [['port-restricted', 'symmetric'], ['symmetric', 'port-restricted'], 'relayed']
    ]

    for (const [a, b, path] of cases) {
      expect(await settle(world, nested(...a), nested(...b)), `${a} to ${b}`).to.equal(path)
      expect(await settle(world, nested(...b), nested(...a)), `${b} to ${a}`).to.equal(path)
    }
  })

  it('connects every pairing of RFC 4787 mapping and filtering at 5% loss', async () => {
    expect([...await missedPairings(1), ...await missedPairings(2)]).to.deep.equal([])
  })

  it('carries the first byte over the relay long before a hard punch is through, and says when it moves', async () => {
    const world = await World.create(3)
    const caller = await world.add({ nat: 'symmetric' })
    const callee = await world.add({ nat: 'port-restricted' })
    const events = []
    caller.udpEndpoint.addEventListener('path', ({ detail }) => detail.peer.equals(callee.peerId) && events.push(detail))

    const start = world.network.now
    await world.echo(caller, callee)
    expect(world.network.now - start).to.be.below(500)
    await world.advance(10 * SECOND)

    expect(events.map(({ type }) => type)).to.deep.equal(['relayed', 'direct'])
    expect(events.map(({ address }) => String(address))).to.deep.equal(Array(2).fill(`/ip4/${callee.host.nat.ip}/udp/4000`))
    expect(callee.natProxy.getStatus().proxies.some(({ id }) => id.equals(events[0].proxy))).to.equal(true)

    // of the hundred sockets, only the one that was hit stays
    expect(caller.host.openSockets).to.equal(2)
  })

  it('punches with no proxy in the network', async () => {
    const world = await World.create(4, { server: { natProxy: { serve: false } } })

    expect(await settle(world, { nat: 'port-changing' }, { nat: 'port-changing' }, 0)).to.equal('direct')
    expect(await settle(world, { nat: 'port-restricted' }, { nat: 'symmetric' }, SECOND)).to.equal('direct')
  })

  it('still gets a direct path after a stale address has made the peer\'s NAT change port', async () => {
    const world = await World.create(5)
    const caller = await world.add({ nat: 'port-restricted' })
    const callee = await world.add({ nat: 'port-changing' })
    await callee.rdp.listen(9, () => {})
    await world.run(caller.rdp.connect(callee.peerId, 9, { addresses: [`${callee.host.nat.ip}:4000`] }))

    await world.until(() => pathOf(caller, callee) === 'direct', MINUTE)
    expect(String(caller.udpEndpoint.getPath(callee.peerId).address)).not.to.match(/\/4000$/)
  })

  it('reaches a global node of a subnet that has more than its share', async () => {
    const world = await World.create(6)
    const neighbours = []

    for (let i = 1; i <= 4; i++) {
      neighbours.push(await world.add({ ip: `198.19.250.${i}` }))
    }

    const caller = await world.add({ nat: 'symmetric' })
    expect(await world.echo(caller, neighbours[3])).to.equal('hello')
    expect(pathOf(caller, neighbours[3])).to.equal('direct')
  })

  it('stays reachable while the network grows around it and its first rendezvous leave', async () => {
    const world = await World.create(7, { servers: 4 })
    const callee = await world.add({ nat: 'port-restricted' })

    for (let i = 0; i < 50; i++) {
      world.servers.push(await world.add())
    }

    await world.advance(10 * MINUTE)
    expect(await world.echo(await world.add({ nat: 'symmetric' }), callee)).to.equal('hello')

    const gone = world.servers.filter(({ peerId }) => callee.dtun.getRendezvous().some(({ id }) => id.equals(peerId)))
    expect(gone).to.have.length(3)
    gone.forEach(node => {
      node.host.kill()
      world.servers.splice(world.servers.indexOf(node), 1)
    })
    await world.advance(30 * SECOND)

    expect(await world.echo(await world.add({ nat: 'symmetric' }), callee)).to.equal('hello')
  })

  for (const hairpin of [true, false]) {
    describe(`behind one public address, with hairpinning ${hairpin ? 'on' : 'off'}`, () => {
      const layouts = {
        'one LAN': [nat => [nat.addHost(), nat.addHost()], 'direct'],
        'one LAN and host firewalls': [nat => [nat.addHost({ firewall: true }), nat.addHost({ firewall: true })], 'direct'],
        'a NAT inside the LAN': [nat => [nat.addHost(), nat.addNat().addHost()], 'direct'],
        'two NATs side by side': [nat => [nat.addNat().addHost(), nat.addNat().addHost()], hairpin ? 'direct' : 'relayed']
      }

      for (const [name, [build, path]] of Object.entries(layouts)) {
        it(`connects both ways over ${name}`, async () => {
          const world = await World.create(8)

          expect(await settle(world, ...build(world.network.addNat({ hairpin })), 5 * SECOND)).to.equal(path)
          expect(await settle(world, ...build(world.network.addNat({ hairpin })).reverse(), 5 * SECOND)).to.equal(path)
        })
      }
    })
  }

  it('prefers the LAN to the hairpin, and shows LAN addresses to nobody else', async () => {
    const world = await World.create(9)
    const nat = world.network.addNat({ hairpin: true })
    const [a, b, far] = [await world.add(nat.addHost()), await world.add(nat.addHost()), await world.add({ nat: 'port-restricted' })]
    const strays = []
    world.network.tap(({ sender, to }) => sender === far.host && [a.host.ip, b.host.ip].includes(to.host) && strays.push(to))

    await world.echo(a, b)
    await world.echo(far, a)
    await world.advance(2 * SECOND)

    expect(String(a.udpEndpoint.getPath(b.peerId).address)).to.equal(`/ip4/${b.host.ip}/udp/4000`)
    expect(strays).to.deep.equal([])
  })

  it('leaves a bystander\'s flow alone on a NAT with 512 mappings', async () => {
    const world = await World.create(10, { servers: 150 })
    const nat = world.network.addNat({ kind: 'symmetric', maxMappings: 512, timeout: 2 * MINUTE })
    const bystander = nat.addHost().openSocket()
    const remote = world.network.addHost().openSocket(9000)
    const cones = []

    for (let i = 0; i < 10; i++) {
      cones.push(await world.add({ nat: 'port-restricted' }))
    }

    // the quietest flow that this NAT would keep, and so the first that it would evict
    const chat = (): void => {
      bystander.send(Uint8Array.of(1), remote.address)
      world.network.clock.after(110 * SECOND, chat)
    }

    chat()

    const node = await world.add(nat.addHost())
    await world.advance(SECOND)
    await world.run(node.kademlia.getMany(Array.from({ length: 100 }, (_, i) => `key ${i}`)))
    await world.run(Promise.all(cones.map(async cone => world.holdStream(node, cone))))
    await world.until(() => cones.every(cone => pathOf(node, cone) === 'direct'), 30 * MINUTE)

    expect(nat.evictions).to.equal(0)
    expect(new Set(remote.received.map(({ from }) => from.port)).size).to.equal(1)
  })

  for (const kind of ['port-restricted', 'symmetric']) {
    it(`is still reachable after 24 idle hours behind a ${kind} NAT that forgets in 30 s, on at most 5 MB`, async () => {
      const world = await World.create(11, { servers: 5 })
      const node = await world.add({ nat: { kind, timeout: 30 * SECOND } })
      await world.advance(24 * HOUR)

      expect(node.host.sent.bytes + node.host.received.bytes).to.be.at.most(5_000_000)
      expect(await world.echo(await world.add({ nat: 'port-restricted' }), node)).to.equal('hello')
    })
  }

  it('joins IPv4-only and IPv6-only nodes by proxy, and dual-stack nodes to either directly', async () => {
    const world = await World.create(12, { servers: 3, host: { families: [4, 6] } })

    for (let i = 0; i < 20; i++) {
      await world.add({ families: [i % 2 === 0 ? 4 : 6] })
    }

    for (const nat of ['public', 'port-restricted']) {
      const [v4, v6, dual] = [await world.add({ families: [4], nat }), await world.add({ families: [6], nat }), await world.add({ families: [4, 6] })]
      const other = await world.add({ families: [4], nat })
      await world.advance(5 * SECOND)

      for (const [from, to, path] of [[v4, v6, 'relayed'], [v6, other, 'relayed'], [dual, v6, 'direct'], [v4, dual, 'direct']]) {
        expect(await world.echo(from, to)).to.equal('hello')
        await world.advance(2 * SECOND)
        expect(pathOf(from, to)).to.equal(path)
      }
    }
  })

  describe('when it fails, it names the step', () => {
    async function stepOf (world, caller, peer): Promise<string> {
      const error = await world.failure(caller.rdp.connect(peer, 7))
      expect(error.name).to.equal('PeerUnreachableError')
      expect(error.message).to.match(new RegExp(`^${error.step.replace('-', ' ')}: `))

      return error.step
    }

    it('not registered', async () => {
      const world = await World.create(13)
      const callee = await world.add({ nat: 'port-restricted' })
      await world.run(callee.stop())
      await world.advance(SECOND)

      expect(await stepOf(world, await world.add({ nat: 'symmetric' }), callee.peerId)).to.equal('not-registered')
    })

    it('rendezvous silent', async () => {
      const world = await World.create(14)
      const [caller, callee] = [await world.add({ nat: 'symmetric' }), await world.add({ nat: 'port-restricted' })]
      callee.host.kill()

      expect(await stepOf(world, caller, callee.peerId)).to.equal('rendezvous-silent')
    })

    it('punch failed', async () => {
      const world = await World.create(15, { server: { natProxy: { serve: false } } })
      const [caller, callee] = [await world.add({ nat: 'port-restricted' }), await world.add({ nat: 'port-restricted' })]
      world.network.partition([caller.host.nat], [callee.host.nat])

      expect(await stepOf(world, caller, callee.peerId)).to.equal('punch-failed')
    })

    it('no proxy', async () => {
      const world = await World.create(16, { server: { natProxy: { serve: false } } })
      const [caller, callee] = [await world.add({ nat: 'symmetric' }), await world.add({ nat: 'symmetric' })]

      expect(await stepOf(world, caller, callee.peerId)).to.equal('no-proxy')
    })

    it('offline, within 10 s, when all UDP is dropped', async () => {
      const world = await World.create(17)
      const host = world.network.addHost()
      host.link.cut()

      const start = world.network.now
      expect(await stepOf(world, await world.add(host), world.servers[1].peerId)).to.equal('offline')
      expect(world.network.now - start).to.be.below(10 * SECOND)
    })
  })
})
