/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { routingOf } from '../../src/node-manager/internal.ts'
import { encode } from '../../src/wire/codec.ts'
import { decodeEnvelope, encodeEnvelope } from '../../src/wire/envelope.ts'
import { idFromBytes } from '../../src/wire/id.ts'
import { Advertise, DtunFindNode, DtunPing, FindNode, Ping } from '../../src/wire/messages/routing.ts'
import { MINUTE, addNode, closestTo, contactOf, grow, idsOf, misroute, randomKey, record, simulate, total } from './helpers.ts'

const members = node => idsOf(node.graph.getClosest(node.id, 1000))
const hostsOf = (node, other) => node.graph.getContact(other.id).addresses.map(({ address }) => address.getComponents()[0].value)

/**
 * Lone nodes that belong in one bucket of `node`
 */
async function nodesFor (network, node, count, bucket = 255) {
  const found = []

  while (found.length < count) {
    const other = await addNode(network)
    found.push(...node.graph.bucketIndex(other.id) === bucket ? [other] : [])
  }

  return found
}

/**
 * A peer without the extensions, which answers Ping and FindNode, and knows nobody
 */
function addV0Peer (network, seed = network.random.bytes(32)) {
  const host = network.addHost()
  const signer = host.platform.crypto.signer(seed)
  const socket = host.openSocket(4000)
  const id = idFromBytes(signer.publicKey)

  socket.onPacket = (data, from) => {
    const { code, source, body } = decodeEnvelope(Buffer.from(data))
    const rest = code === FindNode.request.code ? [encode(FindNode.reply.body, { target: id, closest: { family: 4, contacts: [] } })] : []

    if (code === FindNode.request.code || code === Ping.request.code) {
      socket.send(encodeEnvelope({ code: code + 1, flags: 0, source: id, destination: source }, Buffer.concat([body.subarray(0, 4), ...rest]), bytes => signer.sign(bytes)), from)
    }
  }

  return { id, address: socket.address }
}

describe('membership of the table', () => {
  const ping = async (network, from, to) => network.run(from.endpoint.rpc.request(Ping, to.host == null ? to : contactOf(to), {}))

  it('comes from answering, not from being named', async () => {
    const network = simulate(1)
    const boot = await addNode(network)
    misroute(boot, () => [{ id: randomKey(network), address: { host: network.addHost().ip, port: 4000 } }])

    expect(members(await addNode(network, { bootstrap: [boot.address] }))).to.deep.equal([boot.id])
  })

  it('is not moved, refreshed or ended by replayed requests', async () => {
    const network = simulate(2)
    const node = await addNode(network)
    const peer = await startRecorded()
    const { connectedAt } = node.graph.getContact(peer.id)
    const elsewhere = network.addHost().openSocket(4000)

    async function startRecorded () {
      const host = network.addHost()
      const packets = []
      const untap = network.tap(({ sender, data }) => sender === host && packets.push(data.slice()))
      const peer = await addNode(network, { host, bootstrap: [node.address] })

      await network.run(peer.stop())
      await network.run(peer.start())
      await network.advance(10_000)
      untap()

      return Object.assign(peer, { requests: packets.filter(data => data[3] !== Advertise.request.code), advertisements: packets.filter(data => data[3] === Advertise.request.code) })
    }

    await network.advance(1000)
    peer.requests.forEach(data => network.inject(data, contactOf(peer).address, contactOf(node).address))
    await network.advance(2000)
    expect(node.graph.getContact(peer.id).connectedAt).to.equal(connectedAt)

    const events = record(node.manager, 'contact:lost')

    for (const from of [elsewhere.address, contactOf(peer).address]) {
      [...peer.requests, ...peer.advertisements].forEach(data => network.inject(data, from, contactOf(node).address))
      await network.advance(5000)
    }

    expect([hostsOf(node, peer), events]).to.deep.equal([[peer.host.ip], []])
  })

  it('ends within two seconds of a goodbye', async () => {
    const network = simulate(3)
    const [leaver, ...others] = await grow(network, 8)
    const events = record(others[0].manager, 'contact:lost')

    await network.run(leaver.stop())
    await network.advance(2000)

    expect(others.flatMap(members)).to.not.include(leaver.id)
    expect(idsOf(events.map(({ detail }) => detail))).to.deep.equal([leaver.id])
  })

  it('follows whether a node serves', async () => {
    const network = simulate(4)
    const [node, ...others] = await grow(network, 8)
    const knownTo = () => others.filter(other => members(other).includes(node.id)).length

    node.endpoint.reachability.set(4, 'private')
    await network.advance(1000)
    expect(knownTo()).to.equal(0)

    node.endpoint.reachability.set(4, 'global')
    await network.advance(1000)
    expect(knownTo()).to.equal(7)
  })

  it('follows a node to a new address', async () => {
    const network = simulate(5)
    const [node, mover] = await grow(network, 2)
    const before = mover.host.ip

    mover.host.moveTo(network)
    await ping(network, mover, node)
    await network.advance(100)

    expect(hostsOf(node, mover)).to.deep.equal([mover.host.ip, before])
  })

  it('stays with those who answer when a bucket is full, and passes from the dead to a replacement', async () => {
    const network = simulate(6)
    const node = await addNode(network, { graph: { bucketSize: 2 } })
    const [a, b, waiting, stranger] = await nodesFor(network, node, 4)

    for (const peer of [a, b, waiting, stranger]) {
      // or they would bring each other in
      misroute(peer, () => [])
    }

    for (const peer of [a, b, waiting]) {
      await ping(network, node, peer)
    }

    await ping(network, stranger, node)
    await network.advance(100)
    expect(total([node], 'churn', 'pings')).to.equal(0)

    await network.advance(10 * MINUTE)
    expect(members(node)).to.have.members([a.id, b.id])

    a.host.remove()
    await network.advance(10 * MINUTE)
    expect(members(node)).to.have.members([b.id, waiting.id])
  })

  it('is checked before an eviction, as soon as a newcomer wants the place', async () => {
    const network = simulate(7)
    const node = await addNode(network, { graph: { bucketSize: 1 }, endpoint: { serve: false } })
    const [dead, newcomer] = await nodesFor(network, node, 2)

    await ping(network, node, dead)
    dead.host.remove()
    await expect(ping(network, node, dead)).to.be.rejected()
    await ping(network, node, newcomer)
    expect(members(node)).to.deep.equal([dead.id])

    await network.advance(3000)
    expect([members(node), node.graph.count()]).to.deep.equal([[newcomer.id], 1])
  })

  it('is kept, though stale, by a silent bootstrap node', async () => {
    const network = simulate(8)
    const node = await addNode(network, { graph: { bucketSize: 1 } })
    const [boot, newcomer] = await nodesFor(network, node, 2)
    const [companion] = await nodesFor(network, node, 1, 254)

    await network.run(node.manager.join([boot.address]))
    await ping(network, node, companion)
    boot.host.remove()
    await network.advance(10 * MINUTE)
    await ping(network, node, newcomer)

    expect(node.graph.getBucket(255).map(({ stale, pinned }) => ({ stale, pinned }))).to.deep.equal([{ stale: true, pinned: true }])
  })

  it('ends with a ban, after which lookups skip the node', async () => {
    const network = simulate(9)
    const [node, offender, other] = await grow(network, 3)
    const { from } = await ping(network, node, offender)

    Array.from({ length: 3 }, () => node.endpoint.bans.report(from, 'a forged record'))

    expect(idsOf(await network.run(node.manager.findClosest(offender.id)))).to.deep.equal([other.id])
    expect([members(node), total([node], 'lookups', 'slow')]).to.deep.equal([[other.id], 0])
  })

  it('is open to v0 nodes only behind the switch, and then marked', async () => {
    const network = simulate(10)
    const [node, other] = await grow(network, 2)
    const routing = routingOf(node.services)
    const old = addV0Peer(network)
    const lookup = async options => (await network.run(routing.lookup(old.id, options))).closest.map(({ id, v0 }) => [id, v0])

    await ping(network, node, old)
    expect(members(node)).to.deep.equal([other.id])

    routing.admitV0()
    await ping(network, node, old)
    expect(members(node)).to.have.members([old.id, other.id])
    expect(routing.closest(old.id, 5).map(({ id }) => id)).to.deep.equal([other.id])
    expect(await lookup({})).to.deep.equal([[other.id, undefined]])
    expect(await lookup({ v0: true })).to.deep.equal([[old.id, true], [other.id, undefined]])

    await ping(network, node, addV0Peer(network, other.privateKey.raw.subarray(0, 32)))
    expect(routing.closest(old.id, 5)).to.deep.equal([{ ...contactOf(other), dualStack: false }])
  })
})

describe('routing requests', () => {
  it('are answered alike for both overlays, by clients too', async () => {
    const network = simulate(1)
    const servers = await grow(network, 4)
    const client = await addNode(network, { bootstrap: [servers[0].address], endpoint: { serve: false } })
    const ask = async (exchange, body) => (await network.run(servers[0].endpoint.rpc.request(exchange, contactOf(client), body))).body
    const target = randomKey(network)

    for (const exchange of [FindNode, DtunFindNode]) {
      expect((await ask(exchange, { target, family: 4, state: 1 })).closest.contacts.map(({ id }) => id)).to.deep.equal(closestTo(target, servers.slice(1)).map(({ id }) => id))
    }

    expect(await ask(DtunPing, {})).to.deep.equal({})
  })

  it('get a shorter answer if they are short', async () => {
    const network = simulate(2)
    const [node] = await grow(network, 25)
    const asker = await addNode(network, { endpoint: { serve: false } })
    const { body } = await network.run(asker.endpoint.rpc.request(FindNode, contactOf(node), { target: asker.id, family: 4, state: 0 }, { v0: true }))

    expect(body.closest.contacts.length).to.be.within(5, 10)
  })
})
