/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect } from 'aegir/chai'
import { toNodeId } from '../../src/wire/id.ts'
import { FindRecords } from '../../src/wire/messages/records.ts'
import { addClient, addNode, closest, contactOf, newKey, sign, simulate, swallow } from './helpers.ts'

/**
 * The servers here never meet, so a client learns of one only when the test has another name it
 */
describe('the votes that end a get or a put', () => {
  let network, publisher, older, newer, keys

  beforeEach(async () => {
    network = simulate(1)
    publisher = await addNode(network)
    older = sign(publisher, 'k', 'older', { kind: 'unique' })
    newer = sign(publisher, 'k', 'newer', { kind: 'unique', version: older.version + 1 })

    const drawn = Array.from({ length: 100 }, () => newKey(network, publisher))
    keys = closest('k', drawn.map(key => ({ key, id: toNodeId(peerIdFromPrivateKey(key)) })), drawn.length).map(({ key }) => key)
  })

  /**
   * A server in each of these /24s, each closer to the key than the one before. The last has the rank `from`.
   */
  async function addServers (subnets, from = 0) {
    const servers = []

    for (const [index, subnet] of subnets.entries()) {
      const rank = from + subnets.length - 1 - index
      servers.push(await addNode(network, { host: network.addHost({ ip: `198.18.${subnet}.${rank + 1}` }), privateKey: keys[rank] }))
    }

    return servers
  }

  function answer (server, named, reply) {
    server.endpoint.rpc.handle(FindRecords, ({ family }) => ({ time: network.clock.date(), near: true, closest: { family, contacts: named.map(contactOf) }, ...reply }))
  }

  /**
   * Each server names the next, and only the last has the newer value: a get that ends before it returns the older
   */
  async function readAlong (subnets, firstReply = {}) {
    const servers = await addServers([...subnets, 99])

    servers.forEach((server, index) => {
      answer(server, servers.slice(index + 1, index + 2), { records: [index < subnets.length ? older : newer], ...index === 0 ? firstReply : {} })
    })

    return (await addClient(network, servers)).read('k', { quorum: 5 })
  }

  it('count two nodes of one /24', async () => {
    expect(await readAlong([1, 1, 2, 2, 3])).to.deep.equal(['older'])
  })

  it('do not count a third node of one /24', async () => {
    expect(await readAlong([1, 1, 1, 2, 3])).to.deep.equal(['newer'])
  })

  it('do not count an empty answer', async () => {
    expect(await readAlong([1, 2, 3, 4, 5], { records: [] })).to.deep.equal(['newer'])
  })

  it('do not count a cached copy', async () => {
    expect(await readAlong([1, 2, 3, 4, 5], { near: false })).to.deep.equal(['newer'])
  })

  const outsiders = [['that ten closer ones outrank', 2, 10], ['too far from the key for so dense a network', 20, 1]]

  outsiders.forEach(([who, farCount, nearCount]) => {
    it(`do not count nodes ${who}`, async () => {
      const near = await addServers(Array.from({ length: nearCount }, (_, index) => index))
      const far = await addServers(Array.from({ length: farCount }, (_, index) => 100 + index), keys.length - farCount)
      near.forEach(server => { answer(server, [], { records: [newer] }) })
      far.forEach(server => { answer(server, near, { records: [older] }) })

      const client = await addClient(network, far, { bootstrap: far.map(({ address }) => address) })

      expect(await client.read('k', { quorum: 2 })).to.deep.equal(['newer'])
    })
  })

  it('give a first claim to three nodes of three subnets, against five closer ones of one /24', async () => {
    const servers = await addServers([1, 2, 3, 4, 4, 4, 4, 4])
    const squatter = await addNode(network)
    const records = [older, sign(squatter, 'k', 'squatted', { kind: 'unique' })]

    servers.forEach((server, index) => {
      answer(server, servers.slice(index + 1, index + 2), { records, claimant: index < 3 ? publisher.id : squatter.id })
    })

    expect(await (await addClient(network, servers)).read('k', { firstClaim: true })).to.deep.equal(['older'])
  })

  it('do not let eight nodes of one /24 end a put before it reaches the closest node', async () => {
    const servers = await addServers([...Array(8).fill(1), 2])
    const reached = new Set()
    servers.forEach((server, index) => { swallow(server, () => servers.slice(index + 1, index + 2).map(contactOf), () => reached.add(index)) })

    const { replicas } = await (await addClient(network, servers)).put('k', 'v')

    expect([...reached]).to.include(8)
    expect(replicas).to.equal(9)
  })
})
