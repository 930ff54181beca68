/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { shuffled } from '../../src/base/random.ts'
import { FindRecords, Offer, Store } from '../../src/wire/messages/records.ts'
import { HOUR, MINUTE, addClient, addNode, closest, grow, held, holdersOf, killShare, newKey, pick, plant, sign, simulate, total } from './helpers.ts'

function orders (items) {
  return items.length === 0 ? [[]] : items.flatMap(first => orders(items.filter(item => item !== first)).map(rest => [first, ...rest]))
}

/**
 * Counts the requests of one kind that these nodes send from now on
 */
function count (nodes, exchange) {
  const counter = { requests: 0 }

  for (const { endpoint: { rpc } } of nodes) {
    const request = rpc.request.bind(rpc)

    rpc.request = async (kind, ...rest) => {
      counter.requests += Number(kind === exchange)

      return request(kind, ...rest)
    }
  }

  return counter
}

describe('replication', () => {
  it('answers with the newer version in every order of reply, and repairs the stale copies', async () => {
    const network = simulate(1)
    const nodes = await grow(network, 4)
    const client = await addClient(network, nodes)

    for (const [index, order] of orders(nodes).entries()) {
      const key = `key ${index}`
      const first = sign(client, key, '1', { kind: 'unique' })
      const second = sign(client, key, '2', { kind: 'unique', version: first.version + 1 })

      for (const [position, node] of order.entries()) {
        node.host.link.set({ delay: 2 * position })
        await plant(network, client, node, node === nodes[0] ? second : first)
      }

      expect(await client.read(key)).to.deep.equal(['2'])
      await network.advance(300)
      expect(await Promise.all(nodes.map(async node => held(node, key)))).to.deep.equal([['2'], ['2'], ['2'], ['2']])
    }
  })

  it('finds a version that only a bare majority of ten holds, whichever they are', async () => {
    const network = simulate(2, { jitter: 20 })
    const nodes = await grow(network, 40)
    const client = await addClient(network, nodes)

    for (let index = 0; index < 20; index++) {
      const key = `key ${index}`
      const first = sign(client, key, '1', { kind: 'unique' })
      const second = sign(client, key, '2', { kind: 'unique', version: first.version + 1 })

      await Promise.all(shuffled(network.random, closest(key, nodes)).map(async (node, position) => plant(network, client, node, position < 6 ? second : first)))
      expect(await client.read(key)).to.deep.equal(['2'])
    }

    await network.advance(3 * MINUTE)
    expect((await Promise.all(nodes.map(async node => held(node)))).flat()).to.have.length(200).and.not.include('1')
  })

  it('kept records return, abandoned ones vanish and deleted ones stay deleted', async () => {
    const network = simulate(3)
    const ttl = 10 * MINUTE
    let nodes = await grow(network, 40)
    const seed = nodes.shift()
    const publisher = await addClient(network, [seed])
    const churn = async minutes => {
      for (let minute = 0; minute < minutes; minute++) {
        nodes = await grow(network, 39, () => ({ bootstrap: [seed.address] }), killShare(network, nodes, 0.05))
        await network.advance(MINUTE)
      }
    }
    const readAll = async () => Promise.all(['kept', 'abandoned', 'deleted'].map(async key => pick(network, nodes).read(key)))

    await publisher.put('kept', 'v', { ttl, keep: true })
    await publisher.put('abandoned', 'v', { ttl })
    await publisher.put('deleted', 'v', { ttl: 24 * HOUR, keep: true })
    await network.advance(1000)

    // this holder misses the delete, and comes back long after
    const [sleeper] = closest('deleted', nodes)
    nodes = nodes.filter(node => node !== sleeper)
    sleeper.host.suspend()
    await publisher.delete('deleted')

    await churn(9)
    expect(await readAll()).to.deep.equal([['v'], ['v'], []])
    await churn(21)
    expect(await readAll()).to.deep.equal([['v'], [], []])

    publisher.host.link.cut()
    await churn(20)
    expect(await readAll()).to.deep.equal([[], [], []])

    expect(await held(sleeper, 'deleted')).to.deep.equal(['v'])
    publisher.host.link.restore()
    sleeper.host.resume()
    await churn(5)
    expect(await readAll()).to.deep.equal([['v'], [], []])
    expect(await sleeper.read('deleted')).to.deep.equal([])
    expect(await holdersOf('deleted', [...nodes, sleeper])).to.be.empty()
  })

  it('does not let a long-lived value return when the short-lived one that replaced it ends', async () => {
    const network = simulate(4)
    const nodes = await grow(network, 6)
    const client = await addClient(network, nodes)
    const old = sign(client, 'k', 'old', { ttl: HOUR })

    await Promise.all(nodes.map(async node => plant(network, client, node, old)))
    nodes[1].host.link.cut()
    await client.put('k', 'new', { unique: true, ttl: 5000 })
    await network.advance(10_000)
    nodes[1].host.link.restore()

    expect(await plant(network, client, nodes[0], old)).to.equal('superseded')
    expect(await nodes[1].read('k')).to.deep.equal([])
    await network.advance(1000)
    expect(await holdersOf('k', nodes)).to.be.empty()
  })

  it('stops renewing a value that another process has deleted', async () => {
    const network = simulate(5)
    const nodes = await grow(network, 12)
    const publisherKey = newKey(network, nodes[0])

    await nodes[0].put('k', 'v', { publisherKey, keep: true, ttl: MINUTE })
    await network.advance(3 * MINUTE)
    expect(await nodes[2].read('k')).to.deep.equal(['v'])
    await nodes[1].delete('k', { publisherKey })
    await network.advance(MINUTE)

    expect(await nodes[2].read('k')).to.deep.equal([])
    expect(nodes[0].gauges().kept).to.equal(0)
  })

  it('hands a record to a closer newcomer within seconds', async () => {
    const network = simulate(6)
    const nodes = await grow(network, 12)

    await nodes[0].put('k', 'v')
    await grow(network, 40, undefined, nodes)
    await network.advance(10_000)

    expect(await holdersOf('k', nodes)).to.include.members(closest('k', nodes))
  })

  it('restores the copies that died, and then falls silent', async () => {
    const network = simulate(7)
    const nodes = await grow(network, 40)

    await nodes[0].put('k', 'v', { ttl: 2 * HOUR })
    const dead = closest('k', nodes, 8)
    const live = nodes.filter(node => !dead.includes(node))
    await network.advance(1000)
    dead.forEach(node => node.host.remove())
    await network.advance(10 * MINUTE)
    expect(await holdersOf('k', live)).to.include.members(closest('k', live))

    const [offers, stores] = [count(live, Offer), count(live, Store)]
    await network.advance(20 * MINUTE)
    expect([offers.requests, stores.requests]).to.deep.equal([0, 0])
  })

  it('places what a lone node stored, once it has joined', async () => {
    const network = simulate(8)
    const nodes = await grow(network, 60)
    const loner = await addNode(network)
    const keys = ['a', 'b', 'c', 'd', 'e']

    await network.run(loner.dht.putMany(keys.map(key => ({ key, value: key })), { minReplicas: 0 }))
    await network.run(loner.services.nodeManager.join([nodes[0].address]))
    await network.advance(15_000)
    loner.host.remove()

    expect(await Promise.all(keys.map(async key => nodes[1].read(key)))).to.deep.equal(keys.map(key => [key]))
  })

  it('caches on the path of first-answer gets, briefly, and never for a quorum', async () => {
    const network = simulate(9)
    const nodes = await grow(network, 200)

    await nodes[0].put('k', '1', { unique: true })

    for (const node of nodes.slice(0, 100)) {
      expect(await node.read('k', { quorum: 1 })).to.deep.equal(['1'])
    }

    expect(total(nodes, 'record_events', 'cached')).to.be.above(0)
    expect((await holdersOf('k', nodes)).length).to.be.above(10)

    await nodes[0].put('k', '2', { unique: true })

    for (const node of await holdersOf('k', nodes)) {
      expect(await node.read('k')).to.deep.equal(['2'])
    }

    await network.advance(MINUTE)
    expect(await holdersOf('k', nodes)).to.have.length(10)
  })

  it('asks few nodes for a value on which its holders agree', async () => {
    const network = simulate(10)
    const nodes = await grow(network, 100)
    const keys = Array.from({ length: 50 }, (_, index) => `key ${index}`)

    await network.run(nodes[0].dht.putMany(keys.map(key => ({ key, value: key }))))
    const [finds, stores] = [count(nodes, FindRecords), count(nodes, Store)]

    for (const [options, most] of [[{ quorum: 5 }, 9], [{}, 12]]) {
      finds.requests = 0

      for (const key of keys) {
        expect(await pick(network, nodes).read(key, options)).to.deep.equal([key])
      }

      expect(finds.requests / keys.length).to.be.below(most)
    }

    expect(stores.requests).to.equal(0)
  })

  it('a dual-stack node finds a record that reached only the second family', async () => {
    const network = simulate(12)
    const [v4, v6] = [await addNode(network), await addNode(network, { host: network.addHost({ families: [6] }) })]

    await plant(network, await addClient(network, [v6], { host: network.addHost({ families: [6] }) }), v6, sign(v6, 'k', 'v'))
    const reader = await addClient(network, [v4], { host: network.addHost({ families: [4, 6] }), bootstrap: [v4.address, v6.address] })
    await network.advance(1000)

    expect(await reader.read('k')).to.deep.equal(['v'])
  })

  for (const [v4, v6, dual] of [[15, 15, 15], [60, 60, 2], [60, 0, 3]]) {
    it(`${v4} IPv4-only, ${v6} IPv6-only and ${dual} dual-stack nodes read one record, whoever wrote it`, async () => {
      const network = simulate(11)
      const seed = await addNode(network, { host: network.addHost({ families: [4, 6] }) })
      const addresses = { 4: seed.address, 6: `[${seed.host.ips[1]}]:${seed.port}` }
      const on = families => ({ host: network.addHost({ families }), bootstrap: families.map(family => addresses[family]) })
      const groups = [await grow(network, dual, () => on([4, 6]), [seed]), await grow(network, v4, () => on([4])), await grow(network, v6, () => on([6]))]

      groups.push([await addClient(network, [seed], on([4]))], [await addClient(network, [seed], on([6]))])
      const kinds = groups.filter(group => group.length > 0)

      for (const [index, writers] of [...kinds, ...kinds, ...kinds].entries()) {
        const key = `key ${index}`
        const writer = pick(network, writers)
        const readAll = async () => Promise.all(kinds.map(async readers => pick(network, readers).read(key)))

        await writer.put(key, 'v')
        expect(await readAll()).to.deep.equal(kinds.map(() => ['v']))
        await writer.delete(key)
        expect(await readAll()).to.deep.equal(kinds.map(() => []))
      }
    })
  }
})
