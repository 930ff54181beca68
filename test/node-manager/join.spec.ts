/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { routingOf } from '../../src/node-manager/internal.ts'
import { toPeerId } from '../../src/wire/index.ts'
import { HOUR, MINUTE, addNode, closestTo, contactOf, grow, idsOf, randomKey, record, simulate, startNode, survey, total } from './helpers.ts'

const knows = (node, other) => node.graph.getContact(other.id) != null

describe('joining', () => {
  it('is over at once for a first node, also if it is on its own list', async () => {
    const network = simulate(1)
    const host = network.addHost()
    network.dns.set('boot.example.org', [host.ip])

    for (const init of [{}, { host, bootstrap: ['boot.example.org:4000'] }]) {
      const node = await addNode(network, init)

      expect([node.manager.status, node.host.sent.packets]).to.deep.equal(['online', 0])
    }

    // what DNS took
    expect(network.now).to.equal(50)
  })

  it('leaves a server in the tables of its closest nodes, with no warm-up', async () => {
    const network = simulate(2, { jitter: 40 })
    const nodes = [await addNode(network)]

    while (nodes.length < 60) {
      const node = await addNode(network, { bootstrap: [nodes[0].address] })

      expect(closestTo(node.id, nodes).filter(other => !knows(other, node) || !knows(node, other))).to.have.length(0)
      nodes.push(node)
    }
  })

  it('settles within seconds when all join at the same moment', async () => {
    const network = simulate(3)
    const first = await addNode(network)
    const nodes = [first, ...await network.run(async () => Promise.all(Array.from({ length: 80 }, async () => addNode(network, { bootstrap: [first.address] }))))]
    await network.advance(6000)

    expect((await survey(network, nodes, nodes, 80)).recall).to.be.at.least(0.99)
  })

  it('takes DNS names, passes over dead and unknown ones, and pins who answers', async () => {
    const network = simulate(4)
    const [boot, other] = await grow(network, 2)
    network.dns.set('boot.example.org', [network.addHost().ip, boot.host.ip])
    const node = await addNode(network, { bootstrap: ['gone.example.org:4000', 'boot.example.org:4000'] })

    expect([boot, other].map(({ id }) => node.graph.getContact(id).pinned)).to.deep.equal([true, false])
  })

  it('follows /dnsaddr through other names, circles and junk, to the peer that it names', async () => {
    const network = simulate(4)
    const [boot, other] = await grow(network, 2)
    const entry = ({ host, id }) => `dnsaddr=/ip4/${host.ip}/udp/4000/p2p/${toPeerId(id)}`
    network.dns.set('_dnsaddr.example.org', ['v=spf1', 'dnsaddr=junk', 'dnsaddr=/dnsaddr/gone.example.org', 'dnsaddr=/dnsaddr/eu.example.org', entry(other)])
    network.dns.set('_dnsaddr.eu.example.org', ['dnsaddr=/dnsaddr/example.org', `dnsaddr=/ip4/${other.host.ip}/tcp/4000`, entry(boot)])
    const node = await addNode(network, { bootstrap: [`/dnsaddr/example.org/p2p/${toPeerId(boot.id)}`] })

    expect([boot, other].map(({ id }) => node.graph.getContact(id).pinned)).to.deep.equal([true, false])
  })

  it('says why a /dnsaddr leads to nobody', async () => {
    const network = simulate(4)
    network.dns.set('_dnsaddr.tcp.example.org', ['dnsaddr=/ip4/198.18.0.1/tcp/4000'])

    await expect(addNode(network, { bootstrap: ['/dnsaddr/gone.example.org', '/dnsaddr/tcp.example.org'] }))
      .to.be.rejectedWith('/dnsaddr/gone.example.org did not resolve (ENOTFOUND), /dnsaddr/tcp.example.org did not resolve (its TXT records hold no UDP or web address)')
  })

  it('joins through a bootstrap node that does not serve, and leaves it out of the table', async () => {
    const network = simulate(5)
    const servers = await grow(network, 5)
    const guide = await addNode(network, { bootstrap: [servers[0].address], endpoint: { serve: false } })
    const node = await addNode(network, { bootstrap: [guide.address] })

    expect(idsOf(node.graph.getClosest(node.id))).to.have.members(servers.map(({ id }) => id))
  })

  it('says once that nobody answers, keeps trying ever more slowly, and says when it is in', async () => {
    const network = simulate(6)
    const host = network.addHost()
    const node = await startNode(network, { bootstrap: [`${host.ip}:4000`] })
    const events = record(node.manager, 'offline', 'online')

    await expect(network.run(node.manager.joined())).to.be.rejectedWith(`no bootstrap node answered within 5 s (tried ${host.ip}:4000); is no node running there, is the network key wrong, or is UDP blocked?`)
    expect([network.now, node.manager.status, events[0].detail.name]).to.deep.equal([5000, 'offline', 'JoinError'])

    await network.advance(10 * MINUTE)
    expect(total([node], 'joins', 'failed')).to.be.within(10, 20)

    const boot = await addNode(network, { host })
    await network.advance(90_000)
    expect(events.map(({ type }) => type)).to.deep.equal(['offline', 'online'])
    expect(knows(boot, node)).to.equal(true)
    await node.manager.joined()
  })

  it('names a name that does not resolve, a family that it lacks, and an ID that is not there', async () => {
    const network = simulate(7)
    const [boot, other] = await grow(network, 2)
    const joining = async address => addNode(network, { bootstrap: [address] })

    await expect(joining('gone.example.org:4000')).to.be.rejectedWith('gone.example.org did not resolve')
    await expect(joining('[2001:db8::1]:4000')).to.be.rejectedWith('no socket of this node can reach [2001:db8::1]:4000')
    await expect(joining(`${boot.address}/p2p/${other.peerId}`)).to.be.rejectedWith(`${boot.address} as ${other.id.slice(0, 8)}`)
    await expect(joining('198.18.0.1:0')).to.be.rejectedWith('nodeManager.bootstrap[0] must be an address with a port from 1')
  })

  it('joins later by call, where a dead address is an error but no outage', async () => {
    const network = simulate(8)
    const [boot, node] = [await addNode(network), await addNode(network)]
    const events = record(node.manager, 'offline', 'online')

    await network.run(node.manager.join([boot.address]))
    expect(knows(boot, node)).to.equal(true)

    await expect(network.run(node.manager.join([`${network.addHost().ip}:4000`]))).to.eventually.be.rejected.with.property('name', 'JoinError')
    await expect(node.manager.join([], { signal: AbortSignal.abort(new Error('never mind')) })).to.be.rejectedWith('never mind')
    expect(events).to.deep.equal([])
  })

  it('joins through a peer met on the LAN, without pinning it', async () => {
    const network = simulate(9)
    const [peer, other] = await grow(network, 2)
    const node = await addNode(network)

    await network.run(routingOf(node.services).meet(peer.id, [contactOf(peer).address]))

    expect([knows(other, node), node.graph.getContact(peer.id).pinned]).to.deep.equal([true, false])
  })

  it('costs a client behind a symmetric NAT few mappings', async () => {
    const network = simulate(10)
    const nodes = await grow(network, 100)
    const client = await addNode(network, { host: network.addHost({ nat: 'symmetric' }), bootstrap: [nodes[0].address], endpoint: { serve: false } })

    expect(client.host.nat.peakMappings).to.be.at.most(12)
    expect(nodes.filter(node => knows(node, client))).to.have.length(0)
    expect((await survey(network, [client], nodes, 20)).recall).to.equal(1)
  })

  for (const serve of [true, false]) {
    it(`a ${serve ? 'server' : 'client'} cut off for an hour, while its bootstrap node goes, rejoins from remembered contacts`, async () => {
      const network = simulate(11)
      const [boot, ...others] = await grow(network, 25)
      const node = await addNode(network, { bootstrap: [boot.address], endpoint: { serve } })
      const events = record(node.manager, 'offline', 'online')

      node.host.link.cut()
      boot.host.remove()
      await network.advance(HOUR)
      expect(node.manager.status).to.equal('offline')

      node.host.link.restore()
      await network.advance(90_000)
      expect((await survey(network, [node], others, 10)).recall).to.equal(1)
      expect((await survey(network, others, serve ? [node, ...others] : others, 24)).recall).to.equal(1)

      await network.advance(10 * MINUTE)
      expect(events.map(({ type }) => type)).to.deep.equal(['offline', 'online'])
    })
  }

  it('finds the network again after a crash, with the bootstrap node gone', async () => {
    const network = simulate(12)
    const [boot, ...others] = await grow(network, 15)
    const { host, privateKey, datastore } = await addNode(network, { bootstrap: [boot.address] })

    await network.advance(1000)
    host.kill()
    boot.host.remove()
    const node = await addNode(network, { host, bootstrap: [boot.address], services: { privateKey, datastore } })

    expect((await survey(network, [node], others, 5)).recall).to.equal(1)
  })

  it('stops at any point of a join or a lookup, rejecting calls and leaving no timer, and starts again', async () => {
    const network = simulate(13)
    const nodes = await grow(network, 30)

    for (const delay of [0, 30, 80, 130, 200]) {
      const node = await startNode(network, { bootstrap: [nodes[0].address] })
      node.manager.addSearchKey(randomKey(network))
      const calls = Promise.allSettled([node.manager.joined(), node.manager.join(), node.manager.findNode(randomKey(network))])

      await network.advance(delay)
      await network.run(node.stop())
      expect((await calls).map(({ reason }) => reason?.name)).to.deep.equal(['AbortError', 'AbortError', 'AbortError'])
      expect([node.host.pendingTimers, node.manager.status]).to.deep.equal([0, 'stopped'])
      await expect(node.manager.findNode(nodes[1].id)).to.eventually.be.rejected.with.property('name', 'NotStartedError')

      await network.run(node.start())
      expect((await network.run(node.manager.findNode(nodes[1].id))).multiaddrs[0].toString()).to.include(nodes[1].host.ip)
    }
  })
})
