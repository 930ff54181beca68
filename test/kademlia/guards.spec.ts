/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { compareDistance, toNodeId } from '../../src/wire/id.ts'
import { misroute } from '../node-manager/helpers.ts'
import { HOUR, MINUTE, addClient, addNode, bytes, closest, contactOf, failure, grow, held, lie, newKey, keyId, plant, sign, simulate, swallow, total } from './helpers.ts'

describe('records against bad peers', () => {
  it('refuses a record with any field changed', async () => {
    const network = createNetwork({ seed: 1 })
    const server = await addNode(network)
    const record = sign(server, 'k', 'v')
    const changes = [
      { kind: 'unique' }, { version: record.version + 1 }, { expires: record.expires + 1 }, { publisher: '11'.repeat(32) },
      { body: { ...record.body, value: bytes('w') } }, { body: { ...record.body, key: bytes('l') } }, { body: { ...record.body, space: 1 } },
      { kind: 'tombstone', body: undefined }, { body: undefined }
    ]

    for (const change of changes) {
      expect(await plant(network, await addClient(network, [server]), server, { ...record, ...change })).to.equal('invalid')
    }

    expect(server.gauges().held).to.equal(0)
    expect(await plant(network, await addClient(network, [server]), server, record)).to.equal('stored')
  })

  it('returns no forged value, and bans the node that keeps sending them', async () => {
    const network = createNetwork({ seed: 2 })
    const nodes = await grow(network, 4)
    const client = await addClient(network, nodes)
    const genuine = sign(client, 'k', 'true')

    await client.put('k', 'true')
    lie(nodes[1], () => ({ records: [{ ...genuine, body: { ...genuine.body, value: bytes('false') } }] }))
    lie(nodes[2], () => ({ records: [sign(client, 'another key', 'true elsewhere')] }))

    for (let round = 0; round < 3; round++) {
      expect(await client.read('k')).to.deep.equal(['true'])
    }

    expect(nodes.map(({ id }) => client.endpoint.bans.has(id))).to.deep.equal([false, true, false, false])
  })

  it('checks a record that differs in any part from the one that it has just checked', async () => {
    const network = simulate(2)
    const nodes = await grow(network, 2)
    const client = await addClient(network, nodes, { endpoint: { banThreshold: 100 } })
    const genuine = sign(client, 'k', 'true')
    const changes = [
      { kind: 'unique' }, { publisher: nodes[0].id }, { version: genuine.version + 1 }, { expires: genuine.expires + 1 }, { signature: new Uint8Array(64) },
      ...[{ space: 1 }, { key: bytes('K') }, { value: bytes('lies') }].map(change => ({ body: { ...genuine.body, ...change } }))
    ]

    lie(nodes[0], () => ({ records: [genuine] }))
    nodes[1].host.link.set({ delay: 30 })

    for (const change of [{}, ...changes]) {
      lie(nodes[1], () => ({ records: [{ ...genuine, ...change }] }))
      expect(await client.read('k')).to.deep.equal(['true'])
    }

    expect(total([client], 'record_events', 'forged')).to.equal(changes.length)
  })

  it('holds nothing for others on a node that does not serve', async () => {
    const network = simulate(3)
    const server = await addNode(network)
    const client = await addClient(network, [server])

    expect(await plant(network, server, client, sign(server, 'k', 'v'))).to.equal('not-serving')
  })

  it('refuses lifetimes and dates beyond its limits', async () => {
    const network = simulate(4)
    const server = await addNode(network, { maxTtl: HOUR })
    const client = await addClient(network, [server])
    const now = network.clock.date()

    expect(await plant(network, client, server, sign(client, 'k', 'v', { ttl: 2 * HOUR }))).to.equal('too-long-lived')
    expect(await plant(network, client, server, sign(client, 'k', 'v', { version: (now + HOUR) * 1000 }))).to.equal('post-dated')
    expect(await plant(network, client, server, sign(client, 'k', 'v', { ttl: -6 * MINUTE }), { grace: HOUR })).to.equal('expired')
    await client.delete('k')
  })

  it('a get succeeds beside 50 nodes of one /24 that sit next to the key and name only each other', async () => {
    const network = simulate(5)
    const honest = await grow(network, 60)
    const idOf = key => toNodeId(peerIdFromPrivateKey(key))
    const keys = Array.from({ length: 4000 }, () => newKey(network, honest[0])).map(key => ({ key, id: idOf(key) }))
      .sort((a, b) => compareDistance(keyId('k'), a.id, b.id))
    const sybils = await grow(network, 50, index => ({ host: network.addHost({ ip: `203.0.113.${index + 1}` }), privateKey: keys[index].key, bootstrap: [honest[index].address] }))
    const contacts = closest('k', sybils, 15).map(contactOf)

    for (const sybil of sybils) {
      misroute(sybil, () => contacts)
      swallow(sybil, () => contacts)
      lie(sybil, () => ({ contacts, records: [sign(sybils[0], 'k', 'decoy')] }))
    }

    await honest[0].put('k', 'v')

    for (const node of honest) {
      expect(await node.read('k')).to.include('v')
    }
  })

  it('ten nodes behind one carrier NAT all put and get', async () => {
    const network = simulate(6)
    const nodes = await grow(network, 20)
    const carrier = network.addNat()
    const clients = await network.run(async () => Promise.all(Array.from({ length: 10 }, async () => addClient(network, nodes, { host: carrier.addHost() }))))

    await Promise.all(clients.map(async (client, index) => client.put('k', `${index}`)))

    for (const found of await Promise.all(clients.map(async client => client.read('k')))) {
      expect(found).to.have.length(10)
    }
  })

  describe('quotas', () => {
    const floods = {
      'one publisher': async (network, server) => {
        const client = await addClient(network, [server])

        return async (key, value) => plant(network, client, server, sign(client, key, value))
      },
      'one address with many keys': async (network, server) => {
        const client = await addClient(network, [server])

        return async (key, value) => plant(network, client, server, sign(client, key, value, { signer: client.endpoint.crypto.signer(network.random.bytes(32)) }))
      },
      'one publisher from many addresses': async (network, server) => {
        const signer = server.endpoint.crypto.signer(network.random.bytes(32))

        return async (key, value) => plant(network, await addClient(network, [server]), server, sign(server, key, value, { signer }))
      }
    }
    const limits = [
      ['fill the store', { maxRecords: 20 }, index => `key ${index}`],
      ['fill the disk', { maxBytes: 2600 }, index => `key ${index}`],
      ['crowd out a key', { maxRecordsPerKey: 20 }, () => 'k']
    ]

    for (const [who, prepare] of Object.entries(floods)) {
      for (const [what, init, keyOf] of limits) {
        it(`does not let ${who} ${what}`, async () => {
          const network = simulate(7)
          const server = await addNode(network, init)
          const [early, late] = [await addClient(network, [server]), await addClient(network, [server])]
          const send = await prepare(network, server)
          const flood = async from => {
            const verdicts = []

            for (let index = from; index < from + 25; index++) {
              verdicts.push(await send(keyOf(index), `junk${index}`))
            }

            return verdicts
          }

          await early.put('k', 'early')
          expect((await flood(0)).at(-1)).to.equal('full')
          await late.put('k', 'late')
          await flood(100)

          expect(await late.read('k')).to.include.members(['early', 'late'])
          expect(server.gauges().held).to.be.at.most(20)
        })
      }
    }

    it('names a full store, and lets a publisher delete its way out of it', async () => {
      const network = simulate(8)
      const server = await addNode(network, { maxRecords: 2 })
      const client = await addClient(network, [server])

      await client.put('a', 'a', { ttl: 5000 })
      await client.put('b', 'b')
      expect(await failure(client.put('c', 'c'))).to.deep.include({ name: 'StoreFailedError', reasons: { full: 1 } })
      await client.delete('a')
      await network.advance(5000)
      await client.put('c', 'c')

      expect(await held(server)).to.have.members(['b', 'c'])
    })
  })

  describe('clock skew', () => {
    for (const minutes of [-4, 4]) {
      it(`gives a short value its whole life when the publisher's clock is off by ${minutes} min`, async () => {
        const network = simulate(9)
        const nodes = await grow(network, 12)
        const client = await addClient(network, nodes, { host: network.addHost({ clockSkew: minutes * MINUTE }) })

        await client.put('k', 'v', { ttl: MINUTE })
        await nodes[0].put('theirs', 'v', { ttl: MINUTE })
        await network.advance(55_000)
        expect([await nodes[1].read('k'), await client.read('k'), await client.read('theirs')]).to.deep.equal([['v'], ['v'], ['v']])
        await network.advance(10_000 + Math.max(0, minutes * MINUTE))
        expect([await nodes[1].read('k'), await client.read('theirs')]).to.deep.equal([[], []])
      })
    }

    for (const [minutes, words] of [[-60, '60 min behind'], [60, '60 min ahead of']]) {
      it(`names a clock that is ${words} the others`, async () => {
        const network = simulate(10)
        const nodes = await grow(network, 12)
        const client = await addClient(network, nodes, { host: network.addHost({ clockSkew: minutes * MINUTE }) })

        await nodes[0].put('k', 'v')

        for (const error of [await failure(client.put('k', 'w')), await failure(client.get('k'))]) {
          expect(error.name).to.equal('ClockSkewError')
          expect(error.message).to.include(words)
        }
      })
    }
  })
})
