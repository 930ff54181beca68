/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { readFileSync } from 'node:fs'
import { expect } from 'aegir/chai'
import { MemoryDatastore } from 'datastore-core/memory'
import { Key } from 'interface-datastore'
import { MINUTE, idsOf, simulate } from '../node-manager/helpers.ts'
import { plain, startGraph } from './helpers.ts'

const FIXTURE = JSON.parse(readFileSync('test/fixtures/contacts-v1.json', 'utf8'))
const [DUAL, NATED, V0] = Object.keys(FIXTURE).slice(1).map(key => key.slice(-64))

function datastoreOf (entries) {
  const datastore = new MemoryDatastore()
  Object.entries(entries).forEach(([key, text]) => datastore.put(new Key(key), new TextEncoder().encode(text)))

  return datastore
}

function dump (datastore) {
  return Object.fromEntries([...datastore.query({})].map(({ key, value }) => [key.toString(), new TextDecoder().decode(value)]))
}

describe('stored contacts', () => {
  it('opens format 1, and writes the same bytes', async () => {
    const datastore = datastoreOf(FIXTURE)
    const { graph, warnings } = await startGraph(simulate(1), {}, { datastore })

    expect(plain(graph.getContact(DUAL))).to.deep.equal([
      { address: '/ip4/198.18.1.2/udp/4000', mode: 'direct', scope: 'global', connectedAt: 1790000002000 },
      { address: '/ip6/2001:db8:1::2/udp/4000', mode: 'direct', scope: 'global', connectedAt: 1790000001000 }
    ])
    expect(graph.getContact(NATED).addresses.map(({ mode, scope }) => `${mode} ${scope}`)).to.deep.equal(['signal local', 'relay global'])
    expect(warnings).to.deep.equal([])

    for (const peer of [DUAL, NATED, V0]) {
      datastore.delete(new Key(`/tesseras/contacts/${peer}`))
      graph.setContact(peer, graph.getContact(peer).addresses)
    }

    await graph.flush()
    expect(dump(datastore)).to.deep.equal(FIXTURE)
  })

  it('writes behind within a second, and at stop', async () => {
    const network = simulate(1)
    const { graph, node, inBucket } = await startGraph(network)
    const [a, b] = [inBucket(255), inBucket(254)]

    graph.setAddress(a, { address: '10.0.0.1:1' })
    expect(dump(node.datastore)).to.deep.equal({})
    await network.advance(1000)
    expect(dump(node.datastore)).to.have.keys('/tesseras/contacts/version', `/tesseras/contacts/${a}`)

    graph.unsetContact(a)
    graph.setAddress(b, { address: '10.0.0.2:1' })
    await network.run(node.stop())
    expect(node.host.pendingTimers).to.equal(0)
    expect(() => graph.unsetContact(b)).to.throw().with.property('name', 'NotStartedError')

    await network.run(node.start())
    expect(idsOf(graph.getClosest(a))).to.deep.equal([b])
  })

  it('re-buckets under a new key, keeping the latest where a bucket overflows', async () => {
    const network = simulate(1)
    const before = await startGraph(network, { bucketSize: 2 })
    const peers = [100, 101, 102, 103].map(before.inBucket)

    peers.forEach((peer, connectedAt) => before.graph.setAddress(peer, { address: '10.0.0.1:1', connectedAt }))
    await network.run(before.node.stop())

    const { graph, node } = await startGraph(network, { bucketSize: 2 }, { datastore: before.node.datastore })
    await graph.flush()

    expect(idsOf(graph.getBucket(graph.bucketIndex(before.id), { sort: 'connected' }))).to.deep.equal(peers.slice(2))
    expect(Object.keys(dump(node.datastore))).to.have.length(3)
  })

  it('starts empty when fresh, but only the first time', async () => {
    const network = simulate(1)
    const { graph, node } = await startGraph(network, { fresh: true }, { datastore: datastoreOf({ ...FIXTURE, '/other': 'kept' }) })

    expect(graph.count()).to.equal(0)
    graph.setAddress(V0, { address: '10.0.0.1:1' })
    await network.run(node.stop())
    await network.run(node.start())

    expect(graph.count()).to.equal(1)
    expect(dump(node.datastore)).to.have.keys('/other', '/tesseras/contacts/version', `/tesseras/contacts/${V0}`)
  })

  it('skips a damaged entry with a warning, and loads the rest', async () => {
    const key = `/tesseras/contacts/${DUAL}`
    const damages = [{ [key]: FIXTURE[key].slice(0, 40) }, { [key]: 'null' }, { [key]: '{}' }, { [key]: FIXTURE[key].replace('4000', '0') }, { '/tesseras/contacts/abc': FIXTURE[key] }, { '/tesseras/contacts/version': '\0' }]

    for (const damage of damages) {
      const { graph, warnings } = await startGraph(simulate(1), {}, { datastore: datastoreOf({ ...FIXTURE, ...damage }) })

      expect(warnings).to.have.length(1)
      expect(warnings[0]).to.include(`skipped the damaged entry ${Object.keys(damage)[0]}`)
      expect(graph.count()).to.equal(key in damage ? 2 : 3)
    }
  })

  it('refuses a newer format by name, and leaves it untouched', async () => {
    const entries = { ...FIXTURE, '/tesseras/contacts/version': '2' }
    const datastore = datastoreOf(entries)

    await expect(startGraph(simulate(1), { fresh: true }, { datastore })).to.be.rejectedWith('format 2').and.eventually.have.property('name', 'UnsupportedFormatError')
    expect(dump(datastore)).to.deep.equal(entries)
  })

  it('warns once of a full disk, and writes once there is room', async () => {
    const network = simulate(1)
    const { graph, node, warnings } = await startGraph(network)

    node.datastore.batch = () => { throw new Error('no space left') }
    graph.setAddress(V0, { address: '10.0.0.1:1' })
    await network.advance(1000)
    expect(warnings).to.deep.equal(['could not store the contacts: no space left'])
    await network.advance(5 * MINUTE)
    expect(warnings).to.have.length(1)

    delete node.datastore.batch
    await network.advance(MINUTE)
    expect(dump(node.datastore)).to.have.property(`/tesseras/contacts/${V0}`)
  })
})
