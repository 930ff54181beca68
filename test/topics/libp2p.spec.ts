import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { expect } from 'aegir/chai'
import { libp2pNodes } from '../helpers/libp2p.ts'
import { SECOND, World } from '../helpers/network.ts'

const isTagged = async (node, peer): Promise<boolean> => (await node.peerStore.get(peer.peerId)).tags.has('tesseras-topic')

describe('topics in a libp2p node', () => {
  const start = libp2pNodes()

  async function pair (world, topics, options = () => ({})): Promise<any[]> {
    const nodes = []

    for (const nat of ['symmetric', 'port-restricted']) {
      nodes.push(await start(world, { host: world.network.addHost({ nat }), ...options() }))
    }

    await world.run(Promise.all(nodes.flatMap(node => topics.map(async topic => node.services.topicDiscovery.join(topic)))))
    await world.advance(4 * SECOND)

    return nodes
  }

  it('are reported to peer discovery', async () => {
    const world = await World.create(1, { servers: 2 })
    const [a, b] = [await start(world), await start(world, { host: world.network.addHost({ nat: 'symmetric' }), init: { topics: ['room'] } })]
    const found = []

    a.services.topicDiscovery[Symbol.for('@libp2p/peer-discovery')].addEventListener('peer', ({ detail }) => found.push(String(detail.id)))
    a.addEventListener('peer:discovery', ({ detail }) => detail.id.equals(b.peerId) && found.push('by libp2p'))
    await world.run(a.services.topicDiscovery.join('room'))
    await world.advance(3 * SECOND)

    expect(found).to.deep.equal([String(b.peerId), 'by libp2p'])
  })

  it('share one tagged connection, which closes with the last of them, though gossipsub has streams on it', async () => {
    const world = await World.create(2, { servers: 2 })
    const [a, b] = await pair(world, ['room', 'hall'], () => ({ services: { identify: identify(), pubsub: gossipsub() } }))
    const [connection] = a.getConnections()

    expect([a.getConnections().length, b.getConnections().length]).to.deep.equal([1, 1])
    expect(a.services.pubsub.getPeers().map(String)).to.deep.equal([String(b.peerId)])

    await world.run(a.services.topicDiscovery.leave('room'))
    await world.advance(3 * SECOND)
    expect([connection.status, await isTagged(a, b), await isTagged(b, a)]).to.deep.equal(['open', true, true])

    await world.run(b.services.topicDiscovery.leave('hall'))
    await world.advance(3 * SECOND)
    expect([a.getConnections(), b.getConnections(), await isTagged(a, b), await isTagged(b, a)]).to.deep.equal([[], [], false, false])
  })

  it('let the application\'s stream finish before they close a connection', async () => {
    const world = await World.create(3, { servers: 2 })
    const [a, b] = await pair(world, ['room'])

    await b.handle('/app/1', () => {})
    const stream = await world.run(a.dialProtocol(b.peerId, '/app/1'))
    await world.run(a.services.topicDiscovery.leave('room'))
    await world.advance(10 * SECOND)
    expect(stream.status).to.equal('open')

    stream.abort(new Error('done'))
    await world.until(() => a.getConnections().length === 0, 3 * SECOND)
  })

  it('leave open a connection that the application made', async () => {
    const world = await World.create(4, { servers: 2 })
    const nodes = await pair(world, [])
    const connection = await world.run(nodes[0].dial(nodes[1].peerId))

    for (const call of ['join', 'leave']) {
      await world.run(Promise.all(nodes.map(async node => node.services.topicDiscovery[call]('room'))))
      await world.advance(4 * SECOND)
      expect(nodes[0].services.topicDiscovery.getPeers('room')).to.have.length(call === 'join' ? 1 : 0)
    }

    expect(nodes[0].getConnections()).to.deep.equal([connection])
  })

  it('connect again after a hang-up', async () => {
    const world = await World.create(5, { servers: 2 })
    const [a, b] = await pair(world, ['room'])

    await world.run(a.hangUp(b.peerId))
    expect(a.services.topicDiscovery.getPeers('room')).to.deep.equal([])

    await world.until(() => a.services.topicDiscovery.getPeers('room').length === 1, 5 * SECOND)
  })

  it('ask less and less often where libp2p refuses the connection, and warn', async () => {
    const world = await World.create(6, { servers: 2 })
    const [a] = await pair(world, ['room'], () => ({ connectionGater: { denyInboundUpgradedConnection: () => true } }))
    const warnings = []

    a.services.topicDiscovery.addEventListener('warning', ({ detail }) => warnings.push(detail.message))
    await world.advance(120 * SECOND)

    expect(a.services.topicDiscovery.getPeers('room')).to.deep.equal([])
    expect(a.services.udpEndpoint.getStats().topic_links.linked).to.be.within(5, 12)
    expect(warnings).to.have.length(1)
    expect(warnings[0]).to.include('cannot reach any member of the topic "room"')
  })
})
