import { expect } from 'aegir/chai'
import { NAT_BEHAVIORS, NAT_KINDS, createNetwork } from '../../src/testing/index.ts'
import { cross, recordFates } from './helpers.ts'
import type { Host, Nat, RawSocket, SimulatedNetwork } from '../../src/testing/index.ts'
import type { Address } from '../../src/wire/address.ts'

interface Scene extends Record<'client' | 'server' | 'otherPort' | 'stranger', RawSocket> {
  network: SimulatedNetwork
  host: Host
  nat?: Nat
  seenBy(observer: RawSocket, socket?: RawSocket): Promise<Address | undefined>
  admits(from: RawSocket, via?: Address, socket?: RawSocket): Promise<boolean>
}

function behind (init, hostInit): Scene {
  const network = createNetwork()
  const host = network.addHost({ nat: init, ...hostInit })
  const families = hostInit?.families
  const serverHost = network.addHost({ families })
  const client = host.openSocket(5000)

  return {
    network,
    host,
    nat: host.nat,
    client,
    server: serverHost.openSocket(),
    otherPort: serverHost.openSocket(),
    stranger: network.addHost({ families }).openSocket(),
    seenBy: async (observer, socket = client) => cross(network, socket, observer),
    admits: async (from, via, socket = client) => await cross(network, from, socket, { via }) !== undefined
  }
}

describe('simulated NATs', () => {
  for (const [m, mapping] of NAT_BEHAVIORS.entries()) {
    for (const [f, filtering] of NAT_BEHAVIORS.entries()) {
      it(`${mapping} mapping with ${filtering} filtering`, async () => {
        const { nat, server, otherPort, stranger, seenBy, admits } = behind({ mapping, filtering })
        const outside = await seenBy(server)

        expect(outside).to.deep.equal({ host: nat.ip, port: 5000 })
        expect([await admits(server, outside), await admits(otherPort, outside), await admits(stranger, outside)]).to.deep.equal([true, f < 2, f < 1])
        expect([(await seenBy(otherPort)).port === 5000, (await seenBy(stranger)).port === 5000]).to.deep.equal([m < 2, m < 1])
        expect(nat.mappings).to.equal(m + 1)
      })
    }
  }

  it('has presets that behave as named', async () => {
    const observed = {}

    for (const kind of NAT_KINDS) {
      const { server, otherPort, stranger, seenBy, admits } = behind(kind)
      const outside = await seenBy(server)

      observed[kind] = [(await seenBy(otherPort)).port === outside.port, await admits(stranger, outside), (await seenBy(stranger)).port === outside.port]
    }

    // one port for all; strangers get in; the port survives an early probe
    expect(observed).to.deep.equal({
      public: [true, true, true],
      'full-cone': [true, true, true],
      'port-restricted': [true, false, true],
      'port-changing': [true, false, false],
      symmetric: [false, false, false]
    })
  })

  it('changes port for an early prober and all new peers after it, until that times out', async () => {
    const { network, server, otherPort, stranger, seenBy, admits } = behind('port-changing')
    const outside = await seenBy(server)

    await admits(stranger, outside)

    const detour = await seenBy(stranger)

    expect(await seenBy(stranger)).to.deep.equal(detour)
    expect([await admits(stranger, detour), await admits(stranger, outside)]).to.deep.equal([true, false])
    expect([await seenBy(otherPort), await seenBy(server)]).to.deep.equal([detour, outside])
    await network.advance(30_000)
    expect(await seenBy(stranger)).to.deep.equal(outside)
  })

  it('keeps the inside port if it is free, unless ports are random', async () => {
    const { nat, server, seenBy } = behind({})
    const random = behind({ portAllocation: 'random' })

    expect((await seenBy(server)).port).to.equal(5000)
    expect((await seenBy(server, nat.addHost().openSocket(5000))).port).to.not.equal(5000)
    expect((await random.seenBy(random.server)).port).to.not.equal(5000)
  })

  for (const inboundRefresh of [false, true]) {
    it(`forgets an idle mapping, which inbound packets ${inboundRefresh ? 'keep' : 'do not keep'} alive`, async () => {
      const { network, nat, server, seenBy, admits } = behind({ timeout: 10_000, inboundRefresh })
      const outside = await seenBy(server)

      await network.advance(9000)
      expect(await admits(server, outside)).to.be.true()
      await network.advance(9000)
      expect(await admits(server, outside)).to.equal(inboundRefresh)
      await network.advance(10_000)
      expect([nat.mappings, nat.peakMappings]).to.deep.equal([0, 1])
    })
  }

  it('forgets a quiet peer though another keeps the mapping alive', async () => {
    const { network, server, stranger, seenBy, admits } = behind({ timeout: 10_000, portAllocation: 'random' })
    const outside = await seenBy(stranger)

    for (let i = 0; i < 3; i++) {
      await network.advance(9000)
      expect(await seenBy(server)).to.deep.equal(outside)
    }

    expect(await admits(stranger, outside)).to.be.false()
  })

  it('evicts the least recently used mapping from a full table', async () => {
    const { host, nat, server, seenBy, admits } = behind({ maxMappings: 2 })
    const [a, b, c] = [1, 2, 3].map(n => host.openSocket(6000 + n))
    const reachable = async (socket): Promise<boolean> => admits(server, { host: nat.ip, port: socket.address.port }, socket)

    for (const socket of [a, b, a, c]) {
      await seenBy(server, socket)
    }

    expect([await reachable(a), await reachable(b), await reachable(c)]).to.deep.equal([true, false, true])
    expect([nat.mappings, nat.peakMappings, nat.evictions]).to.deep.equal([2, 2, 1])
  })

  for (const hairpin of [false, true]) {
    it(`with hairpinning ${hairpin ? 'on' : 'off'}, neighbours meet by private address ${hairpin ? 'and' : 'but not'} by the outside one`, async () => {
      const { network, nat, client, server, seenBy } = behind({ kind: 'full-cone', hairpin })
      const neighbour = nat.addHost().openSocket(6000)
      const outside = await seenBy(server)

      expect(await cross(network, neighbour, client)).to.deep.equal(neighbour.address)
      expect(await cross(network, neighbour, client, { via: outside })).to.deep.equal(hairpin ? { host: nat.ip, port: 6000 } : undefined)
      expect(await cross(network, server, client)).to.be.undefined()
    })
  }

  it('nests, and a TTL of 5 opens both NATs without reaching the far side', async () => {
    const { network, nat: outer, client: uncle, server, seenBy, admits } = behind({})
    const inner = outer.addNat()
    const client = inner.addHost().openSocket(6000)
    const outside = { host: outer.ip, port: 6000 }
    const fates = recordFates(network)

    await cross(network, client, server, { ttl: 1 })
    expect(inner.mappings).to.equal(0)
    await cross(network, client, server, { ttl: 5 })
    expect(fates).to.deep.equal(['ttl-expired', 'ttl-expired'])
    expect(await admits(server, outside, client)).to.be.true()

    expect(await cross(network, client, server, { ttl: 12 })).to.be.undefined()
    expect(await cross(network, client, server, { ttl: 13 })).to.deep.equal(outside)
    expect(await seenBy(uncle, client)).to.deep.equal({ host: inner.ip, port: 6000 })
  })

  it('forwards chosen ports, whatever its kind', async () => {
    const { host, nat, server, stranger, seenBy, admits } = behind('symmetric', { forward: [5000] })

    expect(await admits(stranger, { host: nat.ip, port: 5000 })).to.be.true()
    expect(await seenBy(server)).to.deep.equal({ host: nat.ip, port: 5000 })
    expect(await admits(stranger, { host: nat.ip, port: 5001 }, host.openSocket(5001))).to.be.false()
  })

  it('filters IPv6 without translating it', async () => {
    const { client, server, stranger, seenBy, admits } = behind('symmetric', { families: [6] })

    expect(await seenBy(server)).to.deep.equal(client.address)
    expect([await admits(server), await admits(stranger)]).to.deep.equal([true, false])
  })

  it('can forget, take a new address and change kind while running', async () => {
    const { nat, server, stranger, seenBy, admits } = behind('full-cone')
    const first = await seenBy(server)

    nat.forget()
    expect(await admits(server, first)).to.be.false()

    nat.renumber()

    const second = await seenBy(server)

    expect(second.host).to.equal(nat.ip).and.not.equal(first.host)
    expect([await admits(server, first), await admits(stranger, second)]).to.deep.equal([false, true])

    nat.set('symmetric')
    expect(await admits(server, second)).to.be.false()
    expect(await seenBy(server)).to.not.deep.equal(await seenBy(stranger))
  })

  it('refuses bad settings by name', () => {
    const network = createNetwork()

    expect(() => network.addNat('cone')).to.throw('nat.kind must be one of full-cone')
    expect(() => network.addNat({ mapping: 'full' })).to.throw('nat.mapping must be one of endpoint-independent')
    expect(() => network.addNat({ ip: '2001:db8::1' })).to.throw('nat.ip must be an IPv4 address')
    expect(() => network.addHost({ forward: [1] })).to.throw('host.forward must be left out')
  })
})
