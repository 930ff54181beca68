/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { readFileSync } from 'node:fs'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { expect } from 'aegir/chai'
import { MemoryDatastore } from 'datastore-core/memory'
import { Key } from 'interface-datastore'
import { createNetwork } from '../../src/testing/index.ts'
import { HOUR, MINUTE, addClient, addNode, bytes, failure, held, newKey, plant, sign, simulate } from './helpers.ts'

function dump (datastore, prefix = '/') {
  return new Map([...datastore.query({ prefix })].map(({ key, value }) => [key.toString(), Buffer.from(value).toString('hex')]))
}

/**
 * Cuts the power, and starts a new process on the same disk after `downtime`
 */
async function crash (network, node, downtime = 0, init = {}) {
  node.host.kill()
  await network.advance(downtime)

  return addNode(network, { host: node.host, datastore: node.datastore, privateKey: node.privateKey, ...init })
}

/**
 * Options that collect the node's warnings, those of its start included
 */
function listening (warnings) {
  return {
    extra: {
      listener: components => ({
        beforeStart: () => components.kademlia.addEventListener('warning', ({ detail }) => warnings.push(detail)),
        start () {},
        stop () {}
      })
    }
  }
}

describe('stored records', () => {
  it('brings back values and tombstones after a crash, with lifetimes counted across it', async () => {
    const network = simulate(1)
    let server = await addNode(network)
    const client = await addClient(network, [server])
    const deleted = sign(client, 'deleted', 'v', { ttl: HOUR })

    await client.put('short', 'short', { ttl: MINUTE })
    await client.put('long', 'long', { ttl: 3 * MINUTE })
    await plant(network, client, server, deleted)
    await client.delete('deleted')
    server = await crash(network, server, 2 * MINUTE)

    expect(await held(server)).to.deep.equal(['long'])
    expect(await plant(network, client, server, deleted)).to.equal('superseded')
    await network.advance(4 * MINUTE)
    expect(await held(server)).to.be.empty()
    expect(dump(server.datastore, '/tesseras/records/held/').size).to.equal(1)
  })

  it('acknowledges a store only once it is written', async () => {
    const network = simulate(2)
    const server = await addNode(network)
    const client = await addClient(network, [server])
    const put = server.datastore.put.bind(server.datastore)

    server.datastore.put = async (...args) => new Promise(resolve => network.clock.after(200, () => resolve(put(...args))))
    await client.put('k', 'v')

    expect(await held(await crash(network, server))).to.deep.equal(['v'])
  })

  it('keeps only the newer record after a crash between writing it and removing the older', async () => {
    const network = simulate(3)
    const server = await addNode(network)
    const client = await addClient(network, [server])

    server.datastore.delete = () => {}

    for (const value of '12345') {
      await client.put('k', value, { unique: true })
    }

    delete server.datastore.delete
    expect(await held(await crash(network, server))).to.deep.equal(['5'])
    expect(dump(server.datastore, '/tesseras/records/held/').size).to.equal(1)
  })

  it('refuses stores on a full disk, warns once, and recovers', async () => {
    const network = simulate(4)
    const warnings = []
    const server = await addNode(network, listening(warnings))
    const client = await addClient(network, [server])

    await client.put('k', 'before', { unique: true })
    server.datastore.put = () => { throw new Error('ENOSPC') }

    for (const call of [() => client.put('k', 'during', { unique: true }), () => client.delete('k')]) {
      expect(await failure(call())).to.deep.include({ name: 'StoreFailedError', reasons: { 'write-failed': 1 } })
    }

    expect(await failure(server.put('own', 'v', { minReplicas: 0 }))).to.have.property('message').that.includes('could not write to disk')
    expect(await held(server)).to.deep.equal(['before'])
    expect(warnings.map(({ message }) => message)).to.deep.equal(['cannot write to the datastore, so stores are refused: ENOSPC'])

    delete server.datastore.put
    await client.put('k', 'after', { unique: true })
    expect(await held(server)).to.deep.equal(['after'])
  })

  it('skips damaged entries with a warning, and loads the rest', async () => {
    const network = simulate(5)
    const warnings = []
    const server = await addNode(network)

    await network.run(server.dht.putMany([...'abcde'].map(key => ({ key, value: key })), { minReplicas: 0 }))
    const [flipped, cut, emptied] = server.datastore.query({ prefix: '/tesseras/records/held/' })
    flipped.value[flipped.value.length - 9] ^= 1
    server.datastore.put(cut.key, cut.value.subarray(0, 40))
    server.datastore.put(emptied.key, new Uint8Array(0))

    expect(await held(await crash(network, server, 0, listening(warnings)))).to.have.members(['d', 'e'])
    expect(warnings.map(({ name }) => name)).to.deep.equal(['DamagedEntryError', 'DamagedEntryError', 'DamagedEntryError'])
    expect(warnings[0].message).to.include(flipped.key.toString())
  })

  it('gets a value back from its neighbours when its own copy rots', async () => {
    const network = simulate(6)
    const first = await addNode(network)
    const second = await addNode(network, { bootstrap: [first.address] })

    await second.put('k', 'v')
    const [entry] = first.datastore.query({ prefix: '/tesseras/records/held/' })
    entry.value[30] ^= 1

    expect(await first.read('k')).to.deep.equal(['v'])
    await second.read('k')
    await network.advance(1000)
    expect(await held(first)).to.deep.equal(['v'])
  })

  it('goes on renewing kept values after a crash, and waits for a key that it was only lent', async () => {
    const network = simulate(7)
    const warnings = []
    const server = await addNode(network)
    const publisherKey = newKey(network, server)
    let client = await addClient(network, [server])

    await client.put('own', 'own', { keep: true, ttl: MINUTE })
    await client.put('lent', 'lent', { keep: true, ttl: MINUTE, publisherKey })
    await client.put('dropped', 'dropped', { keep: true, ttl: MINUTE })
    await client.put('dropped', 'dropped', { ttl: MINUTE })
    client = await crash(network, client, HOUR / 4, { bootstrap: [server.address], endpoint: { serve: false }, ...listening(warnings) })
    await network.advance(5 * MINUTE)

    expect(await held(server)).to.deep.equal(['own'])
    expect(warnings).to.have.length(1)
    expect([...dump(client.datastore).values()].join()).to.not.include(Buffer.from(publisherKey.raw.subarray(0, 32)).toString('hex'))

    await client.delete('other', { publisherKey })
    await network.advance(5 * MINUTE)
    expect(await held(server)).to.have.members(['own', 'lent'])
  })

  it('refuses a newer format by name, and leaves it untouched', async () => {
    const datastore = new MemoryDatastore()

    datastore.put(new Key('/tesseras/records/format'), bytes('2'))
    datastore.put(new Key('/tesseras/records/held/00'), bytes('something new'))
    const before = dump(datastore)
    const error = await failure(addNode(simulate(8), { datastore }))

    expect(error.name).to.equal('UnsupportedFormatError')
    expect(error.message).to.include('format 2')
    expect(dump(datastore)).to.deep.equal(before)
  })

  it('opens what the first release wrote', async () => {
    const fixture = JSON.parse(readFileSync('test/fixtures/records-format-1.json', 'utf8'))
    const network = createNetwork({ seed: 9 })
    const datastore = new MemoryDatastore()
    const warnings = []
    const addHost = () => network.addHost({ clockSkew: fixture.date - network.clock.date() })

    Object.entries(fixture.entries).forEach(([key, value]) => datastore.put(new Key(key), Buffer.from(value, 'hex')))
    const privateKey = privateKeyFromRaw(Buffer.from(fixture.privateKey, 'hex'))
    const node = await addNode(network, { host: addHost(), datastore, privateKey, ...listening(warnings) })
    const client = await addClient(network, [node], { host: addHost() })

    // a reader checks the signatures, so this pins the signed bytes too
    expect(await client.read('plain')).to.deep.equal(['two', 'one'])
    expect(await client.read('unique', { firstClaim: true })).to.deep.equal(['first'])
    expect(await plant(network, client, node, sign(node, 'deleted', 'v', { version: 1 }))).to.equal('superseded')
    await network.advance(2 * HOUR)
    expect(await held(node)).to.deep.equal(['kept'])
    expect(warnings).to.be.empty()
  })
})
