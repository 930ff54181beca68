import { expect } from 'aegir/chai'
import { decode, encode } from '../../src/wire/codec.ts'
import { address, list } from '../../src/wire/fields.ts'
import { idFromBytes, idToBytes } from '../../src/wire/id.ts'
import { DtunFindValue, DtunRegister, DtunRequestBy, punchSignal, registration } from '../../src/wire/messages/dtun.ts'
import { NatEchoRedirect } from '../../src/wire/messages/nat.ts'
import { ProxyRegister } from '../../src/wire/messages/proxy.ts'
import { addEndpoint, connect } from '../endpoint/helpers.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'

const CONE = { nat: 'port-restricted' }
const PROBE = 4

/**
 * A statement as docs/wire.md gives it, of fields that our own encoders may refuse to write
 */
function statement (signer, kind, subject, fields): unknown {
  return { fields, signature: signer.sign(Buffer.concat([Buffer.from(`tesseras ${kind} 1\0`), idToBytes(subject), fields])) }
}

function registrationAt (outside): Uint8Array {
  return encode(registration, { outside, open: [], proxies: [] })
}

describe('the limits on punches', () => {
  let world, rendezvous, callee, channel, caller

  beforeEach(async () => {
    world = await World.create(1, { servers: 3 })
    ;[rendezvous] = world.servers
    callee = await world.add(CONE)
    await world.advance(5 * SECOND)
    channel = await world.run(rendezvous.udpEndpoint.channels.connect(callee.id))
    caller = newCaller(world.network.addHost().ip)
  })

  function newCaller (host): any {
    const signer = rendezvous.udpEndpoint.crypto.signer(world.network.random.bytes(32))

    return { signer, id: idFromBytes(signer.publicKey), outside: { host, port: 4000 }, token: world.network.random.bytes(16) }
  }

  /**
   * Has the rendezvous pass on one step of a call, and returns the callee's answer if it gives one
   */
  async function call ({ signer, id, outside, token }, { step = 'open', challenge = new Uint8Array(16), lan = [] } = {}): Promise<any> {
    const head = encode(punchSignal, { step, agreed: true, token, challenge, symmetric: false, outside, lan: [] }).subarray(0, -1)
    const signal = statement(signer, 'punch call', callee.id, Buffer.concat([head, encode(list(address), lan)]))
    const { body } = await world.run(rendezvous.udpEndpoint.rpc.request(DtunRequestBy, channel, { caller: id, observed: outside, signal }))

    return body.signal == null ? undefined : decode(punchSignal, body.signal.fields)
  }

  async function answered (hosts): Promise<number> {
    return (await Promise.all(hosts.map(async host => call(newCaller(host))))).filter(answer => answer != null).length
  }

  it('answer 128 callers at once, and more when those calls have ended', async () => {
    const hosts = Array.from({ length: 140 }, () => world.network.addHost().ip)

    expect(await answered(hosts)).to.equal(128)
    await world.advance(20 * SECOND)
    expect(await answered(hosts.slice(128))).to.equal(12)
  })

  it('answer two calls a second from an address that has spent its burst', async () => {
    const hosts = Array(40).fill(caller.outside.host)
    await answered(hosts)
    await world.advance(5 * SECOND)

    expect(await answered(hosts)).to.equal(10)
  })

  it('answer no caller that is banned', async () => {
    expect(await call(caller)).to.include({ agreed: true })

    for (let offence = 0; offence < 3; offence++) {
      callee.udpEndpoint.bans.report({ id: caller.id, fresh: true }, 'a test')
    }

    expect(await call(caller)).to.equal(undefined)
  })

  it('tell LAN addresses only to a caller on the same public IP', async () => {
    expect((await call(caller)).lan).to.deep.equal([])
    expect((await call(newCaller(callee.host.nat.ip))).lan).to.deep.equal([{ host: callee.host.ip, port: callee.port }])
  })

  describe('in the LAN race', () => {
    const inside = (count): string[] => Array.from({ length: count }, (_, index) => `192.168.77.${index + 1}`)

    /**
     * How many probes each of these hosts is sent, when a neighbour gives them as its LAN addresses
     */
    async function probesTo (hosts): Promise<number[]> {
      const neighbour = newCaller(callee.host.nat.ip)
      const probed = []
      world.network.tap(({ sender, data, to }) => sender === callee.host && data[0] === PROBE && probed.push(to.host))

      const { challenge } = await call(neighbour)
      await call(neighbour, { step: 'fire', challenge, lan: hosts.map(host => ({ host, port: 4000 })) })
      await world.advance(20 * SECOND)

      return hosts.map(host => probed.filter(other => other === host).length)
    }

    it('send five probes to each of four private addresses', async () => {
      expect(await probesTo(inside(4))).to.deep.equal([5, 5, 5, 5])
    })

    it('send none for a call that lists five', async () => {
      expect(await probesTo(inside(5))).to.deep.equal([0, 0, 0, 0, 0])
    })

    it('send none to a global or a loopback address', async () => {
      expect(await probesTo([caller.outside.host, '127.0.0.1', ...inside(1)])).to.deep.equal([0, 0, 5])
    })
  })
})

describe('the limits on registrations and proxy leases', () => {
  let world, server

  beforeEach(async () => {
    world = await World.create(2, { servers: 1, server: { nat: 'global' } })
    ;[server] = world.servers
  })

  /**
   * A bare endpoint with a channel to the server. It asks for nothing by itself.
   */
  async function addTenant (where = {}): Promise<any> {
    const tenant = await addEndpoint(world.network, { serve: false }, where)

    return Object.assign(tenant, { line: await connect(world.network, tenant, { id: server.id, contact: { address: { host: server.host.ip, port: server.port } } }) })
  }

  async function register ({ rpc, signer, id, line }, length = 0): Promise<string> {
    const fields = registrationAt(line.observed)
    const padded = Buffer.concat([fields], Math.max(length, fields.length))

    return world.run(rpc.request(DtunRegister, line, { registration: statement(signer, 'registration', id, padded) })).then(({ body }) => body.grant.status, () => 'unanswered')
  }

  async function becomeClient ({ rpc, line }): Promise<string> {
    return (await world.run(rpc.request(ProxyRegister, line, {}))).body.grant.status
  }

  const crowds = [['one address', 70, 64, 32], ['all addresses together', 1010, 1000, 500]]

  crowds.forEach(([who, count, registrations, clients]) => {
    it(`give ${who} ${registrations} registrations and ${clients} proxy leases`, async () => {
      const where = who === 'one address' ? world.network.addHost() : {}
      const tenants = await Promise.all(Array.from({ length: count }, async () => addTenant(where)))
      const accepted = async (ask): Promise<number> => (await Promise.all(tenants.map(async tenant => ask(tenant)))).filter(status => status === 'accepted').length

      expect([await accepted(register), await accepted(becomeClient)]).to.deep.equal([registrations, clients])
    })
  })

  it('take no registration of over 400 bytes', async () => {
    const tenant = await addTenant()

    expect([await register(tenant, 400), await register(tenant, 401)]).to.deep.equal(['accepted', 'unanswered'])
  })

  it('end a registration that is not renewed within five minutes, though its channel lives', async () => {
    const tenant = await addTenant()
    const held = (): number => server.udpEndpoint.getStats().dtun.held
    tenant.line.hold()
    await register(tenant)

    await world.advance(5 * MINUTE - SECOND)
    expect(held()).to.equal(1)
    await world.advance(2 * SECOND)
    expect([held(), tenant.line.closed]).to.deep.equal([0, false])
  })

  it('believe no registration that its rendezvous has made up, and count it as an offence', async () => {
    const seeker = await world.add(CONE)
    const { id } = await addEndpoint(world.network)
    const forged = statement(server.udpEndpoint.signer, 'registration', id, registrationAt({ host: world.network.addHost().ip, port: 4000 }))
    server.udpEndpoint.rpc.handle(DtunFindValue, ({ family }) => ({ registration: forged, closest: { family, contacts: [] } }))

    expect(await world.failure(seeker.nodeManager.findNode(id))).to.include({ name: 'NotFoundError' })
    expect(seeker.udpEndpoint.getStats().misbehaviour.offences).to.be.at.least(1)
  })
})

describe('the limit on NAT surveys', () => {
  it('passes on five a second for an address that has spent its burst, and still answers the rest', async () => {
    const world = await World.create(3, { servers: 3 })
    const [helper] = world.servers
    const asker = await addEndpoint(world.network, { serve: false })
    const line = await connect(world.network, asker, { id: helper.id, contact: { address: { host: helper.host.ip, port: helper.port } } })

    async function passedOn (): Promise<number> {
      const request = { helperToken: new Uint8Array(16), strangerToken: new Uint8Array(16), confirm: true }
      const replies = Promise.all(Array.from({ length: 60 }, async () => asker.rpc.request(NatEchoRedirect, line, request)))
      await world.advance(2 * SECOND)

      return (await replies).filter(({ body }) => body.forwarded).length
    }

    await world.advance(SECOND)

    expect([await passedOn(), await passedOn()]).to.deep.equal([50, 10])
  })
})
