/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { expect } from 'aegir/chai'
import { routingOf } from '../../src/node-manager/internal.ts'
import { idFromBytes, sharedBits } from '../../src/wire/id.ts'
import { FindNode } from '../../src/wire/messages/routing.ts'
import { MINUTE, addNode, closestTo, contactOf, grow, idsOf, killShare, misroute, randomKey, simulate, survey, total } from './helpers.ts'

describe('lookups in a network', function () {
  this.timeout(180_000)

  describe('of 1,000 nodes', () => {
    const network = simulate(1, { jitter: 5 })
    let nodes, small

    before(async () => {
      nodes = await grow(network, 100)
      await survey(network, nodes, nodes, 100)
      small = await survey(network, nodes, nodes, 100)
      await grow(network, 1000, undefined, nodes)
    })

    after(() => nodes.splice(0).forEach(node => node.host.remove()))

    it('return at least 99% of the true ten closest, for little more than among 100', async () => {
      const large = await survey(network, nodes, nodes, 500)

      expect(Math.min(small.recall, large.recall)).to.be.at.least(0.99)
      expect(small.requests).to.be.below(12)
      expect(large.requests).to.be.below(16)
      expect(large.hops).to.be.within(small.hops, small.hops + 1.2)
    })

    it('reach the honest nodes at a key though a fifth of all collude to misroute', async () => {
      const colluders = nodes.filter((_, index) => index % 5 === 0)
      const eachOther = target => closestTo(target, colluders, 20).map(contactOf)
      colluders.forEach(node => misroute(node, eachOther))
      const { runs } = await survey(network, nodes.filter(node => !colluders.includes(node)), nodes, 500)

      expect(runs.filter(({ hits }) => hits.length === 10).length).to.be.at.least(495)
    })
  })

  it('find the closest live nodes right after 30% of 500 die, and never wait one out, also at 5% loss', async () => {
    const network = simulate(2, { delay: 10, jitter: 2 })
    const live = killShare(network, await grow(network, 500), 0.3)
    const clean = await survey(network, live.slice(0, 175), live, 175)

    network.link.set({ loss: 0.05 })
    const lossy = await survey(network, live.slice(175), live, 175)

    expect(clean.recall).to.be.at.least(0.999)
    expect(lossy.recall).to.be.at.least(0.99)

    // a request to a dead node lives for at least a second
    expect(Math.max(clean.longestTime, lossy.longestTime)).to.be.below(1000)
    expect(Math.max(clean.medianTime, lossy.medianTime)).to.be.below(200)
  })

  it('are not eclipsed by 50 nodes of one /24 next to the key, naming only each other', async () => {
    const network = simulate(3)
    const honest = await grow(network, 40)
    const key = randomKey(network)
    const crowd = []

    while (crowd.length < 50) {
      const seed = network.random.bytes(32)
      const { publicKey } = honest[0].host.platform.crypto.signer(seed)

      if (sharedBits(idFromBytes(publicKey), key) >= 7) {
        const host = network.addHost({ ip: `203.0.113.${crowd.length + 1}` })
        crowd.push(await addNode(network, { host, bootstrap: [honest[0].address], services: { privateKey: privateKeyFromRaw(Uint8Array.of(...seed, ...publicKey)) } }))
        misroute(crowd.at(-1), () => closestTo(key, crowd, 20).map(contactOf))
      }
    }

    const inCrowd = ids => ids.filter(id => crowd.some(node => node.id === id))

    for (const node of honest) {
      const found = idsOf(await network.run(node.manager.findClosest(key)))

      expect(found).to.include.members(closestTo(key, honest.filter(other => other !== node), 8).map(({ id }) => id))
      expect(inCrowd(found)).to.have.length(2)
      expect(inCrowd(routingOf(node.services).closest(key, 10).map(({ id }) => id)).length).to.be.at.most(2)
    }
  })

  it('work for ten nodes behind one carrier NAT', async () => {
    const network = simulate(4)
    const servers = await grow(network, 30)
    const carrier = network.addNat()
    const clients = await network.run(async () => Promise.all(Array.from({ length: 10 }, async () =>
      addNode(network, { host: carrier.addHost(), bootstrap: [servers[0].address], endpoint: { serve: false } }))))

    expect((await survey(network, clients, servers, 50)).recall).to.equal(1)
  })

  it('send nothing to the private, link-local, loopback and port-0 contacts of a global peer', async () => {
    const network = simulate(5)
    const [liar, honest] = await grow(network, 2)
    const baits = ['10.0.0.7', '192.168.1.1', '172.16.0.1', '100.64.0.1', '169.254.0.7', '127.0.0.1', '0.0.0.0', '224.0.0.1'].map(host => ({ host, port: 4000 }))
    const host = network.addHost({ nat: 'full-cone' })
    const destinations = new Set()

    misroute(liar, () => [...[...baits, { host: honest.host.ip, port: 0 }].map(address => ({ id: randomKey(network), address })), contactOf(honest)])
    network.tap(({ sender, to }) => sender === host && destinations.add(`${to.host}:${to.port}`))

    const node = await addNode(network, { host, bootstrap: [liar.address] })
    await network.run(node.manager.findClosest(randomKey(network)))
    await network.advance(5 * MINUTE)

    expect([...destinations]).to.have.members([liar.address, honest.address])
  })

  it('name private contacts to the LAN, and not to the world', async () => {
    const network = simulate(6)
    const lan = network.addNat('full-cone')
    const outside = await addNode(network)
    const [node, neighbour, asker] = await grow(network, 3, () => ({ host: lan.addHost() }))
    const named = async (from, address) => (await network.run(from.endpoint.rpc.request(FindNode, { address }, { target: node.id, family: 4, state: 0 }))).body.closest.contacts.map(({ id }) => id)

    expect(await named(asker, contactOf(node).address)).to.deep.equal([neighbour.id])

    await network.run(node.manager.join([outside.address]))
    expect(await named(outside, routingOf(outside.services).closest(node.id, 1)[0].address)).to.deep.equal([])
  })

  it('find the closest nodes of each family, dual-stack ones in both', async () => {
    const network = simulate(7)
    const add = async (families, bootstrap) => addNode(network, { host: network.addHost({ families }), bootstrap })
    const first = await add([4, 6], [])
    const [v4, v6] = [first.address, `[${first.host.ips[1]}]:4000`]
    const nodes = [first, await add([4, 6], [v4])]

    for (let round = 0; round < 12; round++) {
      nodes.push(await add([4], [v4]), await add([6], [v6]), await add([4, 6], [round % 2 === 0 ? v4 : v6]))
    }

    const has = (node, family) => node.endpoint.families().includes(family)

    for (const node of nodes) {
      for (const family of node.endpoint.families()) {
        const key = randomKey(network)
        const { closest } = await network.run(routingOf(node.services).lookup(key, { family }))
        const truth = closestTo(key, nodes.filter(other => other !== node && has(other, family)))

        expect(closest.map(({ id, dualStack, address }) => [id, dualStack, address.host.includes(':')])).to.deep.equal(truth.map(other => [other.id, has(other, 4) && has(other, 6), family === 6]))
      }
    }

    expect(routingOf(first.services).closest(nodes[1].id, 1)[0].address.host).to.equal(nodes[1].host.ip)
  })

  it('end when the caller has enough or aborts, and leave nothing behind', async () => {
    const network = simulate(8)
    const [node, ...others] = await grow(network, 30)
    const controller = new AbortController()
    const aborted = expect(node.manager.findClosest(randomKey(network), { signal: controller.signal })).to.be.rejectedWith('never mind')

    await network.advance(10)
    controller.abort(new Error('never mind'))
    await aborted

    const before = network.now
    const known = others.find(({ id }) => node.graph.getContact(id) != null)
    expect((await network.run(node.manager.findNode(known.peerId))).id.equals(known.peerId)).to.equal(true)
    expect(network.now - before).to.equal(50)

    await expect(network.run(node.manager.findNode(randomKey(network)))).to.eventually.be.rejected.with.property('name', 'NotFoundError')
    expect([total([node], 'routing', 'lookups'), total([node], 'lookups', 'aborted')]).to.deep.equal([0, 1])
  })

  it('give the endpoint a path to an ID, or the reason that there is none', async () => {
    const network = simulate(9)
    const nodes = await grow(network, 60)
    const client = await addNode(network, { bootstrap: [nodes[0].address], endpoint: { serve: false } })
    const stranger = nodes.find(({ id }) => client.graph.getContact(id) == null)
    const stepOf = async (node, peer) => network.run(node.endpoint.ping(peer)).catch(({ step }) => step)

    expect(await stepOf(client, stranger.id)).to.include({ type: 'direct' })
    expect(await stepOf(client, (await addNode(network)).id)).to.equal('not-registered')
    expect(await stepOf(await addNode(network), stranger.id)).to.equal('offline')

    nodes[0].host.remove()
    expect(await stepOf(client, nodes[0].id)).to.equal('no-answer')
  })
})
