/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { HOUR, MINUTE, addClient, addNode, closest, failure, grow, held, holdersOf, newKey, simulate, total } from './helpers.ts'

async function setUp (seed, { size = 4, link = {}, host = {} } = {}) {
  const network = simulate(seed, link)
  const nodes = await grow(network, size)
  const publisher = await addClient(network, nodes, { host: network.addHost(host) })
  const warnings = []
  publisher.dht.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

  return { network, nodes, publisher, warnings }
}

describe('a kept value', () => {
  for (const [clockSkew, ttl] of [[2 * HOUR, HOUR], [-2 * HOUR, 3 * HOUR], [-20 * MINUTE, 10 * MINUTE]]) {
    it(`is readable within 30 s after a clock that was ${clockSkew / MINUTE} minutes off is set right`, async () => {
      const { network, nodes, publisher } = await setUp(1, { host: { clockSkew } })
      await publisher.put('k', 'v', { keep: true, unique: true, minReplicas: 0, ttl })
      await network.advance(MINUTE)
      publisher.host.clockSkew = 0
      await network.advance(30_000)

      const [{ expires }] = await nodes[0].get('k')
      expect(expires - network.clock.date()).to.be.within(ttl - MINUTE, ttl)
      expect(publisher.gauges()).to.include({ kept: 1, backlog: 0 })
    })
  }

  it('warns at once that the clock keeps it out of the network', async () => {
    const { publisher, warnings } = await setUp(2, { host: { clockSkew: 2 * HOUR } })
    await publisher.put('k', 'v', { keep: true, minReplicas: 0, ttl: HOUR })

    expect(warnings).to.have.length(1)
    expect(warnings[0]).to.contain('120 min ahead')
  })

  for (const when of ['before', 'after']) {
    it(`stays deleted, if deleted ${when} its post-dated put could be renewed`, async () => {
      const { network, nodes, publisher } = await setUp(3, { host: { clockSkew: HOUR } })
      await publisher.put('k', 'v', { keep: true, minReplicas: 0, ttl: 5 * HOUR })
      publisher.host.clockSkew = 0
      await network.advance(when === 'before' ? 1 : MINUTE)
      await publisher.delete('k')
      await network.advance(2 * HOUR)

      expect([await nodes[0].read('k'), await publisher.read('k')]).to.deep.equal([[], []])
      expect(publisher.gauges().kept).to.equal(0)
    })
  }

  it('stays deleted by another process, though it was put with a fast clock before a restart', async () => {
    const { network, nodes, publisher } = await setUp(9, { host: { clockSkew: 2 * HOUR } })
    const { host, privateKey, datastore } = publisher
    await publisher.put('k', 'v', { keep: true, minReplicas: 0, ttl: 5 * HOUR })
    await network.run(publisher.stop())
    await nodes[0].delete('k', { publisherKey: privateKey })
    await network.advance(MINUTE)
    host.clockSkew = 0
    const restarted = await addClient(network, nodes, { host, privateKey, datastore })
    await network.advance(MINUTE)

    expect([await nodes[1].read('k'), restarted.gauges().kept]).to.deep.equal([[], 0])
  })

  it('is followed by an update that rejected during a moment of a fast clock', async () => {
    const { network, nodes, publisher } = await setUp(10)
    await publisher.put('k', 'old', { keep: true, unique: true })
    publisher.host.clockSkew = 2 * HOUR
    await failure(publisher.put('k', 'new', { keep: true, unique: true }))
    publisher.host.clockSkew = 0
    await network.advance(30_000)

    expect(await nodes[0].read('k')).to.deep.equal(['new'])
  })

  it('has no gap after the clock is set back by less than the limit', async () => {
    const { network, nodes, publisher, warnings } = await setUp(11)
    await publisher.put('k', 'v', { keep: true })
    await network.advance(20_000)
    publisher.host.clockSkew = -4 * MINUTE

    for (let read = 0; read < 120; read++) {
      await network.advance(5000)
      expect(await nodes[0].read('k'), `read ${read}`).to.deep.equal(['v'])
    }

    expect(warnings).to.deep.equal([])
  })

  it('is not ended for a moment by its own renewal, which a slow clock dates in the past', async () => {
    const { network, nodes, publisher } = await setUp(13, { host: { clockSkew: -4 * MINUTE } })
    await publisher.put('k', 'v', { keep: true, ttl: 4000 })

    for (let look = 0; look < 500; look++) {
      await network.advance(10)
      expect(await held(nodes[0], 'k'), `look ${look}`).to.deep.equal(['v'])
    }
  })

  it('names the clock, not a lapse, when a jump of the date keeps it out of the network', async () => {
    const { network, publisher, warnings } = await setUp(12)
    await publisher.put('k', 'v', { keep: true })
    publisher.host.clockSkew = 240 * HOUR
    await network.advance(MINUTE)

    expect(warnings).to.have.length(1)
    expect(warnings[0]).to.contain('set the clock')
  })

  it('is followed by its update, though that put rejected', async () => {
    const { network, nodes, publisher } = await setUp(10)
    await publisher.put('k', 'old', { keep: true, unique: true })
    await failure(publisher.put('k', 'new', { keep: true, unique: true, minReplicas: 9 }))
    await network.advance(20 * MINUTE)

    expect([await nodes[0].read('k'), publisher.gauges().kept]).to.deep.equal([['new'], 1])
  })

  it('warns once for each outage, shows its backlog, and is back within 30 s', async () => {
    const { network, nodes, publisher, warnings } = await setUp(4)
    await network.run(publisher.dht.putMany(['a', 'b', 'c'].map(key => ({ key, value: key })), { keep: true, ttl: 2 * MINUTE }))

    for (const outages of [1, 2]) {
      publisher.host.link.cut()
      await network.advance(20 * MINUTE)
      expect([warnings.length, publisher.gauges().backlog, await nodes[0].read('b')]).to.deep.equal([outages, 3, []])

      publisher.host.link.restore()
      await network.advance(30_000)
      expect([warnings.length, publisher.gauges().backlog, await nodes[0].read('b')]).to.deep.equal([outages, 0, ['b']])
    }
  })

  it('warns once in an outage, though the value that was failing is replaced meanwhile', async () => {
    const { network, publisher, warnings } = await setUp(14)
    await publisher.put('k', 'old', { keep: true, unique: true, ttl: MINUTE })
    publisher.host.link.cut()
    await network.advance(MINUTE)
    await failure(publisher.put('k', 'new', { keep: true, unique: true, ttl: 10 * MINUTE }))
    await network.advance(MINUTE)

    expect(warnings).to.have.length(1)
  })

  it('is back within 30 s of a long sleep, with a warning that it lapsed', async () => {
    const { network, nodes, publisher, warnings } = await setUp(5)
    await publisher.put('k', 'v', { keep: true, ttl: 10 * MINUTE })
    publisher.host.suspend()
    await network.advance(HOUR)
    publisher.host.resume()
    await network.advance(30_000)

    expect(await nodes[0].read('k')).to.deep.equal(['v'])
    expect(warnings.join()).to.contain('1 kept values have lapsed')
  })

  it('is back within 5 minutes when all its holders have lost it, and is not renewed early while they have it', async () => {
    const { network, nodes, publisher } = await setUp(6)
    await publisher.put('k', 'v', { keep: true, ttl: 24 * HOUR })
    await network.advance(HOUR)
    expect(total([publisher], 'record_events', 'renewed')).to.equal(0)

    const reborn = []
    nodes.forEach(({ host }) => host.kill())

    for (const { host, privateKey } of nodes) {
      reborn.push(await addNode(network, { host, privateKey, bootstrap: [nodes[0].address] }))
    }

    await network.advance(5 * MINUTE)
    expect(await reborn[1].read('k')).to.deep.equal(['v'])
  })

  it('never lapses among 1,000 that live 30 s, at a round trip of 300 ms', async () => {
    const { network, nodes, publisher, warnings } = await setUp(7, { size: 2, link: { delay: 150 } })
    const keys = Array.from({ length: 1000 }, (_, index) => `key ${index}`)
    await network.run(publisher.dht.putMany(keys.map(key => ({ key, value: 'v' })), { keep: true, ttl: 30_000 }))
    await network.advance(MINUTE)
    const found = await network.run(nodes[0].dht.getMany(keys.filter((_, index) => index % 20 === 0)))

    expect(found.map(entries => entries.length)).to.deep.equal(Array(50).fill(1))
    expect(warnings).to.deep.equal([])
  })
})

describe('a value in a small network that joins a large one', () => {
  it('moves to the nodes that are now closest, though its holders are far from its key, unless it was deleted there', async () => {
    const network = simulate(8)
    const [small, large] = [await grow(network, 2), await grow(network, 80)]
    const all = [...small, ...large]
    const key = Array.from({ length: 100 }, (_, index) => `key ${index}`).find(key => !closest(key, all, 40).some(node => small.includes(node)))

    const publisherKey = newKey(network, small[0])
    await small[0].put(key, 'v', { ttl: HOUR })
    await small[0].put(key, 'deleted', { ttl: HOUR, publisherKey })
    await network.advance(1000)
    await large[0].delete(key, { publisherKey })
    small.forEach(node => closest(key, large, 20).forEach(({ peerId, address }) => node.services.nodeGraph.setContact(peerId, [{ address }])))
    await network.run(Promise.all(small.map(async node => node.services.nodeManager.join([large[0].address]))))
    await network.advance(5 * MINUTE)

    expect(await holdersOf(key, all)).to.include.members(closest(key, all))
    expect(await held(small[1], key)).to.deep.equal(['v'])
  })
})
