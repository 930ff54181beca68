/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { toNodeId, toPeerId } from '../../src/wire/id.ts'
import { idsOf, simulate } from '../node-manager/helpers.ts'
import { plain, startGraph } from './helpers.ts'

describe('nodeGraph', () => {
  it('sets, gets and unsets a contact and its addresses', async () => {
    const network = simulate(1)
    const { graph, node, inBucket } = await startGraph(network)
    const peer = inBucket(250)

    graph.setContact(peer, [{ address: '198.18.9.1:4000', connectedAt: 5 }])
    graph.setAddress(toPeerId(peer), { address: '/ip4/192.168.0.2/udp/4001', mode: 'signal' })

    expect(plain(graph.getContact(toPeerId(peer).toString()))).to.deep.equal([
      { address: '/ip4/192.168.0.2/udp/4001', mode: 'signal', scope: 'local', connectedAt: node.host.platform.clock.date() },
      { address: '/ip4/198.18.9.1/udp/4000', mode: 'direct', scope: 'global', connectedAt: 5 }
    ])
    expect(graph.getAddress(peer, '198.18.9.1:4000')).to.include({ connectedAt: 5 })
    expect([graph.bucketIndex(peer), graph.count(250), graph.count(251), graph.count()]).to.deep.equal([250, 1, 0, 1])

    graph.setContact(peer, [{ address: '[2001:db8::1]:1' }, { address: '10.0.0.1:1' }])
    expect(graph.getAddress(peer, '198.18.9.1:4000')).to.equal(undefined)
    expect([graph.unsetAddress(peer, '10.0.0.1:1'), graph.unsetAddress(peer, '10.0.0.1:1'), graph.count()]).to.deep.equal([true, false, 1])
    expect([graph.unsetContact(peer), graph.unsetContact(peer), graph.count()]).to.deep.equal([true, false, 0])
  })

  it('purges the oldest address beyond the cap', async () => {
    const { graph, inBucket } = await startGraph(simulate(1), { maxAddresses: 2 })
    const peer = inBucket(255)

    for (const connectedAt of [20, 10, 30]) {
      graph.setAddress(peer, { address: `10.0.0.1:${connectedAt}`, connectedAt })
    }

    expect(graph.getContact(peer).addresses.map(({ connectedAt }) => connectedAt)).to.deep.equal([30, 20])
  })

  it('lists buckets by ID, distance or time, in either order, up to a limit', async () => {
    const { graph, id, inBucket } = await startGraph(simulate(2))
    const peers = Array.from({ length: 8 }, () => inBucket(255))
    const near = inBucket(100)
    const distance = peer => BigInt(`0x${peer}`) ^ BigInt(`0x${id}`)
    const orders = { connected: peers, id: peers.toSorted(), distance: peers.toSorted((a, b) => distance(a) < distance(b) ? -1 : 1) }

    ;[...peers, near].forEach((peer, connectedAt) => graph.setAddress(peer, { address: '10.0.0.1:1', connectedAt }))

    for (const [sort, sorted] of Object.entries(orders)) {
      expect(idsOf(graph.getBucket(255, { sort }))).to.deep.equal(sorted)
      expect(idsOf(graph.getBucket(255, { sort, order: 'desc', limit: 3 }))).to.deep.equal(sorted.toReversed().slice(0, 3))
    }

    const buckets = options => graph.getBuckets(options).map(({ index, contacts }) => [index, idsOf(contacts)])

    expect(buckets({ limit: 3 })).to.deep.equal([[100, [near]], [255, orders.id.slice(0, 2)]])
    expect(buckets({ order: 'desc' })).to.deep.equal([[255, orders.id.toReversed()], [100, [near]]])
    expect(idsOf(graph.getClosest(id, 3))).to.deep.equal([near, ...orders.distance.slice(0, 2)])
  })

  it('refuses by name what does not fit, and loses nothing', async () => {
    const { graph, id, inBucket } = await startGraph(simulate(1), { bucketSize: 2 })
    const [a, b, c] = [inBucket(255), inBucket(255), inBucket(200)]

    graph.setAddress(a, { address: '198.18.9.1:1' })
    graph.setAddress(b, { address: '198.18.9.2:1' })
    graph.setAddress(c, { address: '198.18.8.1:1' })

    expect(() => graph.setAddress(inBucket(255), { address: '10.0.0.1:1' })).to.throw('bucket 255 is full: nodeGraph.bucketSize is 2').with.property('name', 'CapacityError')
    expect(() => graph.setContact(inBucket(255), [{ address: '198.18.9.3:1' }])).to.throw('nodeGraph.subnetLimit is 2')
    expect(() => graph.setAddress(id, { address: '10.0.0.1:1' })).to.throw('cannot be its own contact')
    expect(() => graph.setAddress(c, { address: 'example.org:1' })).to.throw('IP address of one host')
    expect(() => graph.setAddress(c, { address: '10.0.0.1:1', mode: 'fast' })).to.throw('one of direct, signal, relay')
    expect(() => graph.setContact(c, [])).to.throw('at least one address')
    expect(() => graph.getBucket(256)).to.throw('index must be a whole number from 0 to 255')
    expect(() => graph.getContact('nobody')).to.throw('peer must be')
    expect(plain(graph.getContact(c))[0].address).to.equal('/ip4/198.18.8.1/udp/1')
    await expect(startGraph(simulate(1), { bucketsize: 2 })).to.be.rejectedWith('nodeGraph has no option "bucketsize"')
  })

  it('makes all of an update or none of it', async () => {
    const { graph, inBucket } = await startGraph(simulate(1))
    const [a, b] = [inBucket(255), inBucket(254)]
    const swap = graph => {
      graph.unsetContact(a)
      graph.setAddress(b, { address: '10.0.0.2:1' })
    }

    graph.setAddress(a, { address: '10.0.0.1:1' })
    expect(() => graph.update(graph => { swap(graph); graph.setContact(b, []) })).to.throw('at least one address')
    expect(() => graph.update(async graph => swap(graph))).to.throw('must be synchronous')
    expect(graph.getClosest(a).map(({ id }) => toNodeId(id))).to.deep.equal([a])

    graph.update(swap)
    expect(idsOf(graph.getClosest(a))).to.deep.equal([b])
  })
})
