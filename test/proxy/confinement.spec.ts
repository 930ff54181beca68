import { expect } from 'aegir/chai'
import { Signatures } from '../../src/endpoint/internal.ts'
import { FindNode, NatProbeRequest, PacketKind, ProxyForward, ProxyLookup, SenderFlag, encode, idToBytes } from '../../src/wire/index.ts'
import { MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'
import { addWithoutUdp, blockUdp, createWorld, textsOf } from './confined.ts'

describe('a node whose UDP may leave only for port 443', () => {
  let world, node, free

  beforeEach(async () => {
    world = await World.create(1, { servers: 30 })
    const gate = await world.add({}, {}, { port: 443 })
    const host = world.network.addHost({ nat: 'port-restricted' })
    free = world.network.filter(({ sender, to }) => sender !== host || to.port === 443)
    node = await world.add(host, { bootstrap: [gate.address] })
    await world.until(() => node.natProxy.getStatus().confined, 10 * SECOND)
    await world.advance(2 * SECOND)
  })

  it('puts, gets, calls and is called through the one node that it can reach', async () => {
    const home = await world.add({ nat: 'port-restricted' })

    await world.run(Promise.all([node.kademlia.put('ours', 'v'.repeat(5000)), home.kademlia.put('theirs', 'value')]))
    expect(textsOf(await world.run(home.kademlia.get('ours')))).to.deep.equal(['v'.repeat(5000)])
    expect(textsOf(await world.run(node.kademlia.get('theirs')))).to.deep.equal(['value'])
    expect(await world.echo(node, home)).to.equal('hello')
    expect(await world.echo(await world.add({ nat: 'symmetric' }), node)).to.equal('hello')
    expect(node.natProxy.getStatus().carrier).to.equal('udp')
  })

  it('does all by itself again once the firewall is opened', async () => {
    const home = await world.add({ nat: 'port-restricted' })
    await world.run(world.holdStream(node, home))

    free()
    await world.until(() => pathOf(node, home) === 'direct', MINUTE)
    expect(node.natProxy.getStatus().confined).to.equal(false)
  })
})

describe('a node that can reach only one server, and has yet to find that out', () => {
  for (const register of [true, false]) {
    it(`puts where others look, and gets what they put, from its first call${register ? '' : ', though it keeps no proxy'}`, async () => {
      const world = await World.create(5, { servers: 40 })
      const [gate, server] = [world.servers[0], world.servers.at(-1)]

      async function visit (): Promise<any> {
        const host = world.network.addHost({ nat: 'port-restricted' })
        world.network.filter(({ sender, to }) => sender !== host || to.host === gate.host.ip)

        return world.add(host, { dtun: { register } })
      }

      for (let i = 0; i < 4; i++) {
        const writer = await visit()
        expect((await world.run(writer.kademlia.put(`ours ${i}`, 'value'))).replicas).to.be.at.least(6)
        await world.run(writer.stop())
        expect(textsOf(await world.run(server.kademlia.get(`ours ${i}`)))).to.deep.equal(['value'])

        await world.run(server.kademlia.put(`theirs ${i}`, 'value'))
        expect(textsOf(await world.run((await visit()).kademlia.get(`theirs ${i}`)))).to.deep.equal(['value'])
      }
    })
  }
})

describe('a node that is not confined', () => {
  it('does not take dead servers for a firewall', async () => {
    const world = await World.create(2, { servers: 30 })
    const node = await world.add({ nat: 'port-restricted' })
    const proxies = node.natProxy.getStatus().proxies.map(({ id }) => String(id))
    const seen = new Set()

    world.servers.filter(({ peerId }) => !proxies.includes(String(peerId))).slice(4).forEach(({ host }) => { host.kill() })

    for (let i = 0; i < 20; i++) {
      await world.run(node.nodeManager.findClosest(world.servers[i].peerId))
      await world.advance(SECOND)
      seen.add(node.natProxy.getStatus().confined)
    }

    expect([...seen]).to.deep.equal([false])
  })

  it('calls through its proxy the one server that it cannot reach', async () => {
    const world = await World.create(3, { servers: 8 })
    const node = await world.add({ nat: 'port-restricted' })
    const server = await world.add()
    blockUdp(world, node.host, ({ host }) => host !== server.host.ip)

    expect(await world.echo(node, server)).to.equal('hello')
    expect([pathOf(node, server), node.natProxy.getStatus().confined]).to.deep.equal(['relayed', false])
  })
})

describe('the proxy of a web client', () => {
  let world, node, proxy, target, sent

  function signed ({ request }, body, flags: number = SenderFlag.extensions, source = node.id): Uint8Array {
    return new Signatures(node.host.platform.crypto, node.udpEndpoint.signer).seal({ code: request.code, flags, source, destination: target.id }, Buffer.concat([Buffer.alloc(4), encode(request.body, body), Buffer.alloc(300)]))
  }

  async function forward (to, packet, times = 1): Promise<number> {
    sent.length = 0

    for (let i = 0; i < times; i++) {
      node.udpEndpoint.channels.get(proxy.id).send(ProxyForward.code, [idToBytes(to), packet])
    }

    await world.advance(100)

    return sent.filter(data => Buffer.compare(data, packet) === 0).length
  }

  const question = (): object => ({ target: node.id, family: 4, state: 2 })

  beforeEach(async () => {
    world = await createWorld(4)
    node = await addWithoutUdp(world)
    ;[proxy, target] = world.servers
    sent = []
    await world.advance(5 * SECOND)
    world.network.tap(({ sender, data }) => sender === proxy.host && sent.push(data))
  })

  it('passes on its signed questions, but no other request, and none that claims to serve or to be another\'s', async () => {
    expect(await forward(target.id, signed(FindNode, question()))).to.equal(1)
    expect(await forward(target.id, signed(NatProbeRequest, { token: new Uint8Array(16), target: { host: '11.99.0.1', port: 53 } }))).to.equal(0)
    expect(await forward(target.id, signed(FindNode, question(), SenderFlag.extensions | SenderFlag.serving))).to.equal(0)
    expect(await forward(target.id, signed(FindNode, question(), SenderFlag.extensions, world.servers[2].id))).to.equal(0)
  })

  it('sends nothing for an ID that it has not heard from', async () => {
    const { id } = await new World(99).add()

    expect(await forward(id, signed(FindNode, question()))).to.equal(0)
    expect(await forward(id, Buffer.alloc(200, PacketKind.initiation))).to.equal(0)
    expect(proxy.udpEndpoint.getStats().relayed.refused).to.equal(2)
  })

  it('keeps a flood of questions within the limit that the node has for its address', async () => {
    expect(await forward(target.id, signed(FindNode, question()), 500)).to.be.within(80, 90)
    expect(target.udpEndpoint.getStats().rejected.rate_limited).to.equal(0)
  })

  it('looks up nothing for a node that is not its client', async () => {
    const stranger = await world.add()
    const channel = await world.run(stranger.udpEndpoint.channels.connect(proxy.id))
    const { body } = await world.run(stranger.udpEndpoint.rpc.request(ProxyLookup, channel, { target: node.id, family: 4, count: 10 }))

    expect(body).to.deep.equal({ status: 'failed', closest: { family: 4, contacts: [] } })
  })

  it('keeps the client out of every table', async () => {
    await world.run(node.kademlia.get('key'))
    await world.advance(MINUTE)

    expect(world.servers.flatMap(({ nodeGraph }) => nodeGraph.getContact(node.peerId) ?? [])).to.deep.equal([])
  })
})
