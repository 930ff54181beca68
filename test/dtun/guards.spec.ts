import { expect } from 'aegir/chai'
import { Answers, Calls, Registrations } from '../../src/dtun/statements.ts'
import { encode } from '../../src/wire/codec.ts'
import { DtunRegister, DtunRequest, DtunRequestBy } from '../../src/wire/messages/dtun.ts'
import { NatProbeRequest } from '../../src/wire/messages/nat.ts'
import { ProxyForwarded } from '../../src/wire/messages/proxy.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'

const CONE = { nat: 'port-restricted' }

describe('DTUN against hostile peers', () => {
  let world, rendezvous, target, attacker, bystander, line

  beforeEach(async () => {
    world = await World.create(1, { servers: 3 })
    ;[rendezvous] = world.servers
    target = await world.add(CONE)
    attacker = await world.add(CONE)
    bystander = world.network.addHost().openSocket(53)
    await world.advance(5 * SECOND)
    line = await world.run(attacker.udpEndpoint.channels.connect(rendezvous.id))
  })

  function call (step, outside, fields = {}): unknown {
    return Calls.sign(attacker.udpEndpoint, target.id, { step, agreed: true, token: new Uint8Array(16).fill(1), challenge: new Uint8Array(16), symmetric: true, outside, lan: [], ...fields })
  }

  async function tell (signal): Promise<any> {
    const { body } = await world.run(attacker.udpEndpoint.rpc.request(DtunRequest, line, { target: target.id, signal }))

    return body.answer == null ? undefined : Answers.open(attacker.udpEndpoint, target.id, attacker.id, body.answer.signal)
  }

  function sentByTarget (filter): any[] {
    const packets = []
    world.network.tap(packet => packet.sender === target.host && filter(packet) && packets.push(packet))

    return packets
  }

  it('lets nobody register another\'s ID, by forgery or with its own statement replayed', async () => {
    const fields = { outside: bystander.address, open: [], proxies: [] }

    for (const author of [attacker, target]) {
      const registration = Registrations.sign(author.udpEndpoint, target.id, fields)

      await expect(world.run(attacker.udpEndpoint.rpc.request(DtunRegister, line, { registration }, { attempts: 1 }))).to.eventually.be.rejected()
    }

    expect(rendezvous.udpEndpoint.getStats().misbehaviour.offences).to.equal(2)
    expect(String((await world.run(world.servers[1].nodeManager.findNode(target.peerId))).multiaddrs)).to.contain(target.host.nat.ip)
  })

  it('lets no replay of a node\'s own packets move or remove it', async () => {
    const recorded = sentByTarget(() => true)
    await world.run(target.stop())
    await world.run(target.start())
    await world.run(target.dtun.ready())
    await world.advance(5 * SECOND)

    for (const { data, to } of recorded.splice(0)) {
      world.network.inject(data, bystander.address, to)
    }

    await world.advance(5 * SECOND)

    expect(world.servers.map(({ udpEndpoint }) => udpEndpoint.getPath(target.peerId)?.address.toString())).to.deep.equal(Array(3).fill(`/ip4/${target.host.nat.ip}/udp/4000`))
    expect(await world.echo(attacker, target)).to.equal('hello')
  })

  it('sends nothing to an address that the caller claims and the rendezvous has not seen', async () => {
    const packets = sentByTarget(({ to }) => to.host === bystander.address.host)

    expect(await tell(call('open', bystander.address))).to.equal(undefined)
    await world.advance(5 * SECOND)
    expect(packets).to.deep.equal([])
  })

  it('sends nothing at full TTL to the address that a caller names in its other family, and nothing at all to a private one', async () => {
    target = await world.add({ ...CONE, families: [4, 6] })
    const packets = sentByTarget(({ to }) => to.host.includes(':'))
    const outsider = world.network.addHost({ families: [6] }).openSocket(53)

    for (const alternate of [outsider.address, { host: 'fd00::1', port: 53 }, { host: '::1', port: 53 }]) {
      const token = world.network.random.bytes(16)
      const { challenge } = await tell(call('open', line.observed, { token, alternate }))

      for (const step of ['fire', 'scatter', 'guess']) {
        await tell(call(step, line.observed, { token, challenge, alternate }))
      }

      await world.advance(SECOND)
    }

    expect(packets.map(({ to, ttl }) => [to.host, ttl])).to.deep.equal(Array(2).fill([outsider.address.host, 5]))
    expect(outsider.received).to.deep.equal([])
  })

  it('sends nothing to an address that a rendezvous claims and the caller has not signed, nor to a private one that both do', async () => {
    const channel = await world.run(rendezvous.udpEndpoint.channels.connect(target.id))
    const packets = sentByTarget(({ data }) => data[0] === 4)
    const inside = ['10.9.9.9', '127.0.0.1', '169.254.169.254'].map(host => ({ host, port: 80 }))

    for (const [observed, signed] of [[bystander.address, line.observed], ...inside.map(address => [address, address])]) {
      const { body } = await world.run(rendezvous.udpEndpoint.rpc.request(DtunRequestBy, channel, { caller: attacker.id, observed, signal: call('open', signed) }))

      expect(body.signal).to.equal(undefined)
    }

    await world.advance(5 * SECOND)
    expect(packets).to.deep.equal([])
  })

  it('does not pass on a private address that a registration names', async () => {
    const inside = { host: '192.168.1.1', port: 53 }
    const registration = Registrations.sign(attacker.udpEndpoint, attacker.id, { outside: inside, open: [inside], proxies: [] })

    for (const { id } of world.servers) {
      await world.run(attacker.udpEndpoint.rpc.request(DtunRegister, attacker.udpEndpoint.channels.get(id), { registration }))
    }

    const found = await world.run(target.nodeManager.findNode(attacker.peerId)).catch(() => undefined)

    expect(String(found?.multiaddrs)).not.to.include(inside.host)
  })

  it('goes on answering others while one address floods it with calls for a peer that is silent', async () => {
    const signal = call('open', line.observed)
    target.host.kill()

    for (let burst = 0; burst < 10; burst++) {
      for (let i = 0; i < 450; i++) {
        attacker.udpEndpoint.rpc.notify(DtunRequest, line, { target: target.id, signal })
      }

      await world.advance(50)
    }

    expect(rendezvous.udpEndpoint.getStats().rejected.overloaded).to.equal(0)
    expect(rendezvous.udpEndpoint.getStats().endpoint.requests).to.be.within(1, 300)
  })

  it('counts a place against the address that its tenant has proven, not one that it forges', async () => {
    const { network } = world = await World.create(2, { servers: 1, server: { dtun: { maxRegistrationsPerAddress: 1 } } })
    const lan = network.addNat()
    const [first, second] = [await world.add(lan.addHost()), await world.add(lan.addHost(), { dtun: { register: false } })]
    const channel = await world.run(second.udpEndpoint.channels.connect(world.servers[0].id))
    const registration = Registrations.sign(second.udpEndpoint, second.id, { outside: channel.observed, open: [], proxies: [] })
    await world.advance(SECOND)

    const undo = network.filter(({ data, to }) => { network.inject(data, { host: '198.18.200.1', port: 1 }, to); return false })
    second.udpEndpoint.rpc.notify(DtunRegister, channel, { registration })
    undo()
    await world.advance(100)

    expect([first.dtun.getRendezvous().length, world.servers[0].udpEndpoint.getStats().dtun.held]).to.deep.equal([1, 1])
  })

  describe('as the caller', () => {
    const inside = { host: '192.168.77.1', port: 53 }

    async function register (fields): Promise<void> {
      const registration = Registrations.sign(attacker.udpEndpoint, attacker.id, { outside: line.observed, open: [], proxies: [], ...fields })

      for (const { id } of world.servers) {
        await world.run(attacker.udpEndpoint.rpc.request(DtunRegister, attacker.udpEndpoint.channels.get(id), { registration }))
      }
    }

    it('sends nothing to the private addresses that a registration names as open or as proxies', async () => {
      const packets = sentByTarget(({ to }) => to.host === inside.host)
      await register({ open: [inside], proxies: [{ id: (await world.add(CONE)).id, address: inside }] })

      expect(await world.echo(target, attacker)).to.equal('hello')
      expect(packets).to.deep.equal([])
    })

    it('sends nothing to an address that a rendezvous claims and the callee has not signed, nor to a private one that both do', async () => {
      const packets = sentByTarget(({ to }) => [inside.host, bystander.address.host].includes(to.host))
      await register({})

      function claim (observed, outside): void {
        const handler = ({ signal }): unknown => ({
          status: 'answered',
          answer: { observed, signal: Answers.sign(attacker.udpEndpoint, target.id, { ...Calls.open(rendezvous.udpEndpoint, target.id, attacker.id, signal), outside }) }
        })

        for (const { udpEndpoint } of world.servers) {
          udpEndpoint.rpc.handle(DtunRequest, handler)
        }
      }

      for (const [observed, outside] of [[bystander.address, line.observed], [inside, inside]]) {
        claim(observed, outside)
        expect(await world.failure(target.rdp.connect(attacker.peerId, 7))).to.include({ step: 'rendezvous-silent' })
      }

      expect(packets).to.deep.equal([])
    })
  })

  it('passes on no call from a forged address', async () => {
    const { network } = world
    const packets = sentByTarget(({ to }) => to.host === bystander.address.host)
    const undo = network.filter(({ data, to }) => { network.inject(data, bystander.address, to); return false })
    attacker.udpEndpoint.rpc.notify(DtunRequest, line, { target: target.id, signal: call('open', bystander.address) })
    undo()
    await world.advance(5 * SECOND)

    expect(packets).to.deep.equal([])
  })

  it('answers only a burst of 30 calls from one address', async () => {
    await Promise.all(Array.from({ length: 50 }, async (_, i) => tell(call('open', line.observed, { token: new Uint8Array(16).fill(i) }))))

    expect(target.udpEndpoint.getStats().punches.answers).to.equal(30)
  })

  it('probes no private address for a NAT survey that a global node passes on', async () => {
    const packets = []
    world.network.tap(packet => packet.data[0] === 4 && packets.push(packet.to.host))

    for (const target of [{ host: '192.168.77.1', port: 53 }, bystander.address]) {
      attacker.udpEndpoint.rpc.notify(NatProbeRequest, line, { target, token: new Uint8Array(16) })
    }

    await world.advance(SECOND)

    expect(packets).to.deep.equal([bystander.address.host, bystander.address.host])
  })

  it('takes no forwarded packet from a node that is not its proxy', async () => {
    const channel = await world.run(attacker.udpEndpoint.channels.connect(target.id))
    await world.advance(5 * SECOND)
    const malformed = (): number => target.udpEndpoint.getStats().rejected.malformed
    const frame = encode(ProxyForwarded.body, { from: attacker.id, address: bystander.address, packet: Uint8Array.of(0xff) })

    channel.send(ProxyForwarded.code, [frame])
    await world.advance(SECOND)
    expect(malformed()).to.equal(0)

    world.servers.find(({ peerId }) => peerId.equals(target.natProxy.getStatus().proxies[0].id)).udpEndpoint.channels.get(target.id).send(ProxyForwarded.code, [frame])
    await world.advance(SECOND)
    expect(malformed()).to.equal(1)
  })

  it('takes calls only through its own rendezvous', async () => {
    const channel = await world.run(attacker.udpEndpoint.channels.connect(target.id))
    await world.advance(5 * SECOND)
    const { body } = await world.run(attacker.udpEndpoint.rpc.request(DtunRequestBy, channel, { caller: attacker.id, observed: bystander.address, signal: call('open', bystander.address) }))

    expect(body.signal).to.equal(undefined)
  })

  it('sends nothing at full TTL for a replayed call, and no probe to a LAN that it does not share', async () => {
    const packets = sentByTarget(({ data, ttl }) => data[0] === 4 && ttl > 5)
    const lan = [{ host: '192.168.7.7', port: 80 }]
    const { challenge } = await tell(call('open', line.observed))
    const fire = call('fire', line.observed, { challenge, lan })
    expect((await tell(fire)).agreed).to.equal(true)
    await world.advance(MINUTE)
    expect(new Set(packets.splice(0).map(({ to }) => to.host))).to.deep.equal(new Set([attacker.host.nat.ip]))

    await tell(call('open', line.observed))
    expect(await tell(fire)).to.equal(undefined)
    await world.advance(5 * SECOND)
    expect(packets).to.deep.equal([])
  })

  it('keeps to its budget of guesses and mappings, however often it is asked', async () => {
    const packets = sentByTarget(({ data }) => data[0] === 4)
    const start = world.network.now

    for (let i = 0; i < 12; i++) {
      const token = world.network.random.bytes(16)
      const { challenge } = await tell(call('open', line.observed, { token }))
      await tell(call('scatter', line.observed, { token, challenge }))
      await tell(call('guess', line.observed, { token, challenge }))
      await world.advance(3 * SECOND)
    }

    expect(packets.filter(({ ttl }) => ttl > 5).length).to.be.within(9000, 9000 * (1 + (world.network.now - start) / (2 * MINUTE)))
    expect(new Set(packets.map(({ from }) => from.port)).size).to.equal(1 + 300)
    await world.advance(15 * SECOND)
    expect(target.host.openSockets).to.equal(1)
  })
})
