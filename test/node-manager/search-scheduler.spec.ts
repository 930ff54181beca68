import { expect } from 'aegir/chai'
import { locatorRole, routingOf } from '../../src/node-manager/internal.ts'
import { MINUTE, addNode, closestTo, grow, idsOf, randomKey, record, simulate, total } from './helpers.ts'

function watch ({ manager }) {
  const events = record(manager, 'search:found', 'search:moved', 'search:lost')

  return () => events.splice(0).map(({ type, detail }) => `${type} ${detail.multiaddrs[0].getComponents()[0].value}`)
}

describe('standing searches', () => {
  it('tell when a server is found, moves and is lost, and outlast it', async () => {
    const network = simulate(1)
    const [node, peer, ...others] = await grow(network, 25)
    const news = watch(node)

    await network.run(peer.stop())
    node.manager.addSearchKey(peer.peerId)
    node.manager.addSearchKey(peer.id)
    await network.advance(2 * MINUTE)
    expect(news()).to.deep.equal([])
    expect(idsOf(node.manager.getSearch(peer.id).closest)).to.deep.equal(closestTo(peer.id, others, 8).map(({ id }) => id))

    await network.run(peer.start())
    await network.advance(3 * MINUTE)
    expect(news()).to.deep.equal([`search:found ${peer.host.ip}`])
    expect(idsOf(node.manager.getSearch(peer.id).closest)).to.have.length(8).and.not.include(peer.id)

    peer.host.moveTo(network)
    await network.run(peer.manager.join())
    await network.advance(3 * MINUTE)
    expect(news()).to.deep.equal([`search:moved ${peer.host.ip}`])

    const { ip } = peer.host
    peer.host.remove()
    await network.advance(10 * MINUTE)
    expect(news()).to.deep.equal([`search:lost ${ip}`])
    expect([node.manager.hasSearchKey(peer.id), node.manager.getSearch(peer.id).peer]).to.deep.equal([true, undefined])
  })

  it('follow a peer behind a NAT by its registration, whichever port that shows', async () => {
    const network = simulate(2)
    const [node] = await grow(network, 5)
    const peer = randomKey(network)
    const news = watch(node)
    let registeredAt
    let port = 5000

    locatorRole.provide(node.services, { locate: async id => registeredAt == null ? undefined : { id, address: { host: registeredAt, port: port++ } } })
    node.manager.addSearchKey(peer)

    for (const host of ['203.0.113.1', '203.0.113.2', undefined]) {
      registeredAt = host
      await network.advance(3 * MINUTE)
    }

    expect(news()).to.deep.equal(['search:found 203.0.113.1', 'search:moved 203.0.113.2', 'search:lost 203.0.113.2'])

    registeredAt = '203.0.113.3'
    expect((await network.run(node.manager.findNode(peer))).multiaddrs[0].toString()).to.include(registeredAt)
  })

  it('add to the closest nodes those for which the table has no room', async () => {
    const network = simulate(3)
    const servers = await grow(network, 40)
    const node = await addNode(network, { bootstrap: [servers[0].address], graph: { bucketSize: 1 } })
    const key = randomKey(network)

    node.manager.addSearchKey(key)
    await network.advance(1000)

    expect(routingOf(node.services).closest(key, 8).map(({ id }) => id)).to.deep.equal(closestTo(key, servers, 8).map(({ id }) => id))
  })

  it('are capped, all get their turn, and stop when removed', async () => {
    const network = simulate(4)
    const servers = await grow(network, 10)
    const node = await addNode(network, { bootstrap: [servers[0].address], endpoint: { serve: false }, maxSearchKeys: 10 })
    const news = watch(node)

    servers.forEach(({ id }) => node.manager.addSearchKey(id))
    expect(() => node.manager.addSearchKey(randomKey(network))).to.throw('maxSearchKeys is 10').with.property('name', 'CapacityError')
    expect(() => node.manager.addSearchKey(node.id)).to.throw('another node')

    const before = total([node], 'lookups', 'finished')
    await network.advance(5000)
    expect([news().length, total([node], 'lookups', 'finished') - before]).to.deep.equal([10, 10])

    servers.forEach(({ id }) => node.manager.removeSearchKey(id))
    await network.advance(5 * MINUTE)
    expect([node.manager.hasSearchKey(servers[0].id), total([node], 'lookups', 'finished') - before]).to.deep.equal([false, 10])
  })
})
