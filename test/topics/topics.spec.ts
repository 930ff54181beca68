import { createHash } from 'node:crypto'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { expect } from 'aegir/chai'
import { topicDiscovery } from '../../src/index.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'
import { Crowd, graphOf, total } from './crowd.ts'
import { degreesOf, isConnected } from './graph.ts'

const KEY = `/tesseras/topic/${createHash('sha256').update('tesseras topic 1\0room').digest('hex')}`

const peersOf = (node, topic = 'room'): string[] => node.services.topicDiscovery.getPeers(topic).map(String)
const keyOf = async (index): Promise<any> => generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(index))

function warningsOf (node): string[] {
  const warnings = []
  node.services.topicDiscovery.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

  return warnings
}

async function announced (world): Promise<string[]> {
  return (await world.run(world.servers[0].kademlia.get(KEY))).filter(({ value }) => value[0] === 1).map(({ publisher }) => publisher.toString())
}

describe('topics', () => {
  it('make one mesh within 5 s of eight NATed nodes that start together', async () => {
    const world = await World.create(1, { link: { loss: 0.01 } })
    const crowd = new Crowd(world)

    await crowd.start(8)
    await world.advance(5 * SECOND)

    expect(degreesOf(crowd.graph)).to.deep.equal(Array(8).fill(7))
  })

  it('bound links, announcers and watchers in a crowd, which stays one under churn', async () => {
    const world = await World.create(4)
    const crowd = new Crowd(world, { topicDiscovery: { maxPeers: 8 } })

    await crowd.start(24)
    await world.advance(15 * SECOND)

    expect(isConnected(crowd.graph)).to.equal(true)
    expect(await announced(world)).to.have.length(12)
    expect(total(crowd.members, 'topic_links', 'refused')).to.be.above(0)
    expect(total(crowd.members, 'records', 'watched')).to.equal(12)
    expect(await crowd.churn(3, 2)).to.equal(0)
    expect(Math.max(...degreesOf(crowd.graph))).to.be.at.most(8)
  })

  it('keep names apart, and take a name as bytes too', async () => {
    const world = await World.create(4, { servers: 2 })
    const [a, b, c] = [await world.add({}, { topics: ['room', 'hall'] }), await world.add({ nat: 'symmetric' }), await world.add()]

    await world.run(Promise.all([b.topicDiscovery.join(Buffer.from('room')), c.topicDiscovery.join('hall'), c.topicDiscovery.join('hall')]))
    await world.advance(2 * SECOND)

    expect([peersOf(a), peersOf(a, 'hall'), peersOf(b), peersOf(c)]).to.deep.equal([[String(b.peerId)], [String(c.peerId)], [String(a.peerId)], []])
  })

  it('work on the first node of a network, and with a publisherKey of its own', async () => {
    const world = await World.create(5, { servers: 1, server: { publisherKey: await keyOf(1) } })
    const [first] = world.servers

    await world.run(first.topicDiscovery.join('room'))
    expect(await announced(world)).to.deep.equal([String(first.peerId)])

    const second = await world.add({ nat: 'symmetric' }, { topics: ['room'] })
    await world.until(() => isConnected(graphOf([first, second])), 2 * SECOND)
  })

  it('withdraw at a leave and at a stop, leave nothing behind, and come back at a start', async () => {
    const world = await World.create(6, { servers: 3 })
    const crowd = new Crowd(world)
    const [leaver, stopper, stayer] = await crowd.start(3)

    await world.advance(3 * SECOND)
    expect(await announced(world)).to.have.length(3)

    await world.run(Promise.all([leaver.services.topicDiscovery.leave('room'), stopper.stop()]))
    expect(await announced(world)).to.deep.equal([String(stayer.peerId)])
    expect(degreesOf(crowd.graph)).to.deep.equal([0, 0, 0])
    expect(stopper.host.pendingTimers).to.equal(0)

    await world.run(stopper.start())
    await world.until(() => peersOf(stayer).length > 0, 3 * SECOND)
    await world.advance(5 * MINUTE)

    expect([peersOf(stayer), peersOf(leaver)]).to.deep.equal([[String(stopper.peerId)], []])
    expect(world.servers[0].udpEndpoint.getStats().records.held).to.equal(2)
  })

  it('drop a member that has crashed, and ride out a short outage', async () => {
    const world = await World.create(7, { servers: 3 })
    const crowd = new Crowd(world)
    const [a, b, c] = await crowd.start(3)

    await world.advance(3 * SECOND)
    await crowd.remove(c, 'kill')
    const heal = world.network.partition([b.host])
    await world.advance(5 * SECOND)
    heal()
    await world.advance(80 * SECOND)

    expect(peersOf(a)).to.deep.equal([String(b.peerId)])
    expect(total([a], 'topic_links', 'linked')).to.equal(2)
  })

  it('keep a link through NATs that forget after 10 s', async () => {
    const world = await World.create(14, { servers: 3 })
    const nodes = [await world.add({ nat: { kind: 'symmetric', timeout: 10 * SECOND } }), await world.add({ nat: { kind: 'port-restricted', timeout: 10 * SECOND } })]

    await world.run(Promise.all(nodes.map(async node => node.topicDiscovery.join('room'))))
    await world.advance(3 * MINUTE)

    expect([total(nodes, 'topic_links', 'linked'), total(nodes, 'topic_links', 'unlinked')]).to.deep.equal([2, 0])
  })

  it('become one again after the network has been split', async () => {
    const world = await World.create(8, { servers: 4 })
    const crowd = new Crowd(world, { topicDiscovery: { maxPeers: 8 } })

    await crowd.start(10)
    await world.advance(5 * SECOND)
    const heal = world.network.partition([...world.servers, ...crowd.members].filter((_, index) => index % 2 === 0).map(({ host }) => host))
    await world.advance(3 * MINUTE)
    expect(isConnected(crowd.graph)).to.equal(false)

    heal()
    await crowd.untilConnected(5 * MINUTE)
  })

  it('meet though the key is crowded with junk, and with nodes that are no members', async () => {
    const world = await World.create(9, { servers: 3 })
    const crowd = new Crowd(world)

    for (let i = 0; i < 40; i++) {
      await world.run(world.servers[0].kademlia.put(KEY, i % 4 === 0 ? 'x'.repeat(2000) : Uint8Array.of(1), { publisherKey: await keyOf(i) }))
    }

    await world.run(Promise.all(world.servers.map(async ({ kademlia }) => kademlia.put(KEY, Uint8Array.of(1)))))
    await crowd.start(3)
    await crowd.untilConnected(10 * SECOND)
    await world.advance(5 * SECOND)

    expect(degreesOf(crowd.graph)).to.deep.equal([2, 2, 2])
  })

  it('reject a join with no network, warn once of each failure, and get in when it is back', async () => {
    const world = await World.create(10, { servers: 3 })
    const [inside, outside] = [await world.add({ nat: 'symmetric' }, { topics: ['room'] }), await world.add({ nat: 'port-restricted' })]
    const warnings = warningsOf(outside)
    const heal = world.network.partition([outside.host])

    expect(await world.failure(outside.topicDiscovery.join('room'))).to.have.property('name', 'NoPeersError')
    await world.advance(MINUTE)
    expect(warnings.map(warning => warning.split(':')[0])).to.have.members(['cannot read the topic "room"', 'cannot announce the topic "room"'])

    heal()
    await world.until(() => peersOf(inside).length === 1, MINUTE)
    await world.advance(20 * SECOND)
    await world.run(outside.topicDiscovery.join('room'))
  })

  it('ask again at once after an outage of their own', async () => {
    const world = await World.create(13, { servers: 2 })
    const crowd = new Crowd(world)
    const [node] = await crowd.start(2)

    await crowd.untilConnected(5 * SECOND)
    const heal = world.network.partition([node.host])
    await world.advance(8 * MINUTE)
    heal()

    await crowd.untilConnected(25 * SECOND)
  })

  it('warn when members are listed and none can be reached', async () => {
    const world = await World.create(11, { servers: 3 })

    await world.run(world.servers[0].kademlia.put(KEY, Uint8Array.of(1), { publisherKey: await keyOf(1) }))
    const warnings = warningsOf(await world.add({}, { topics: ['room'] }))
    await world.advance(2 * MINUTE)

    expect(warnings).to.have.length(1)
    expect(warnings[0]).to.match(/^cannot reach any member of the topic "room": /)
  })

  it('refuse bad input, and end a join that is overtaken', async () => {
    const world = await World.create(12, { servers: 2 })
    const node = await world.add({}, { topicDiscovery: { maxTopics: 1 } })
    const topics = node.topicDiscovery

    expect(() => topicDiscovery({ topics: 'room' })({})).to.throw('topicDiscovery.topics must be an array')
    expect(() => topicDiscovery({ maxPeers: 2 })({})).to.throw('from 8 to 256')
    expect(await world.failure(topics.join(''))).to.have.property('name', 'InvalidParametersError')
    expect(await world.failure(topics.join('room', { signal: {} }))).to.have.property('name', 'InvalidParametersError')
    expect(await world.failure(topics.join(7))).to.have.property('name', 'InvalidParametersError')
    expect(await world.failure(topics.join('room', { signal: AbortSignal.abort() }))).to.have.property('name', 'AbortError')
    await world.run(topics.leave('never joined'))

    const [overtaken] = await Promise.all([world.failure(topics.join('room')), topics.leave('room')])
    expect(overtaken).to.have.property('message', 'the topic was left')

    await world.run(topics.join('hall'))
    expect(await world.failure(topics.join('room'))).to.have.property('name', 'CapacityError')

    await world.run(node.stop())
    expect(await world.failure(topics.join('hall'))).to.have.property('name', 'NotStartedError')
  })
})
