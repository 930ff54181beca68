/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { MINUTE, addClient, addNode, closest, failure, grow, newKey, simulate, texts, total, watch } from './helpers.ts'

async function setUp (seed, size = 14, init) {
  const network = simulate(seed)
  const nodes = await grow(network, size, init)
  const [reader, writer] = [await addClient(network, nodes), await addClient(network, nodes)]
  const warnings = []

  reader.dht.addEventListener('warning', ({ detail }) => warnings.push(detail))

  return { network, nodes, reader, writer, warnings }
}

const leases = nodes => total(nodes, 'records', 'watchLeases')
const ranks = nodes => closest('k', nodes, Infinity).flatMap((node, rank) => leases([node]) > 0 ? [rank] : [])
const reads = node => total([node], 'record_events', 'watchReads')

describe('a watch', () => {
  it('gives what a get gives now, and within a second of each put, replacement and delete, all by push', async () => {
    const { network, nodes, reader, writer } = await setUp(1)

    await nodes[0].put('k', 'old')
    const watcher = await watch(network, reader, 'k')
    await network.advance(1000)

    for (const write of [async () => writer.dht.put('k', 'a'), async () => writer.dht.put('k', 'b'), async () => writer.dht.put('k', 'c', { unique: true }), async () => writer.dht.delete('k'), async () => nodes[0].dht.delete('k')]) {
      await Promise.all([write(), network.advance(1000)])
      const { entries } = watcher

      expect(entries).to.deep.equal(await reader.get('k'))
    }

    expect(watcher.states).to.deep.equal([['old'], ['a', 'old'], ['b', 'a', 'old'], ['c', 'old'], ['old'], []])
    expect([reads(reader), leases(nodes)]).to.deep.equal([1, 10])
  })

  it('misses no put that comes before its leases', async () => {
    const { network, nodes, reader, writer } = await setUp(2)
    const watcher = await watch(network, reader, 'k')

    reader.host.link.set({ delay: 150 })
    await writer.put('k', 'v')
    await network.advance(50)
    expect(leases(nodes)).to.equal(0)
    reader.host.link.set({ delay: 0 })
    await network.advance(1000)
    expect(watcher.states).to.deep.equal([[], ['v']])
  })

  it('tells of the end of a value that its own read has given back to holders whose clocks are ahead', async () => {
    const { network, nodes, reader, writer } = await setUp(4, 4)

    nodes[0].host.clockSkew = -1500
    reader.host.clockSkew = -4000
    const watcher = await watch(network, reader, 'k')
    await writer.put('k', 'brief', { ttl: 10_000 })
    await network.advance(15_000)

    expect(watcher.states).to.deep.equal([[], ['brief'], []])
  })

  for (const ahead of [0, 2 * MINUTE, -2 * MINUTE]) {
    it(`tells of an expiry, and not of a renewal, with its clock ${ahead} ms ahead`, async () => {
      const { network, reader, writer } = await setUp(3)

      reader.host.clockSkew = ahead
      const watcher = await watch(network, reader, 'k')
      await writer.put('k', 'kept', { ttl: 4000, keep: true })
      await network.advance(1000)
      await Promise.all([writer.dht.put('k', 'brief', { ttl: 10_000 }), network.advance(9900)])
      expect(watcher.now).to.deep.equal(['brief', 'kept'])
      await network.advance(1000)
      expect(watcher.now).to.deep.equal(['kept'])
      await network.advance(MINUTE)
      expect(watcher.states).to.deep.equal([[], ['kept'], ['brief', 'kept'], ['kept']])
    })
  }

  it('carries values too large for a packet, with no gap between them, and fetches each once', async () => {
    const { network, reader, writer } = await setUp(4)
    const watcher = await watch(network, reader, 'k')
    const values = ['a'.repeat(50_000), 'b'.repeat(1500), 'c', 'd'.repeat(20_000)]

    for (const value of values) {
      await writer.put('k', value, { unique: true })
      await network.advance(1000)
      expect(watcher.now[0]).to.equal(value)
    }

    let received = 0
    network.tap(({ to, data }) => { received += to.host === reader.host.ip ? data.length : 0 })
    await watch(network, reader, 'k')

    expect(watcher.states.flat()).to.deep.equal(values)
    expect(watcher.states).to.have.length(5)
    expect(received).to.be.within(1, 15_000)
  })

  it('keeps up with a burst from many publishers', async () => {
    const { network, reader, writer } = await setUp(5)
    const watcher = await watch(network, reader, 'k')

    await network.advance(1000)
    await network.run(Promise.all(Array.from({ length: 60 }, async (_, index) => writer.dht.put('k', `v${index}`, { publisherKey: newKey(network, writer) }))))
    await network.advance(1000)
    expect(watcher.now).to.have.length(60)
  })

  it('gives a slow consumer the latest state, and nothing if that is the one that it has', async () => {
    const { network, reader, writer } = await setUp(6)
    const states = reader.dht.watch('k')[Symbol.asyncIterator]()
    const next = async () => texts((await network.run(states.next())).value)

    expect(await next()).to.deep.equal([])
    await writer.put('k', 'fleeting')
    await writer.delete('k')
    await network.advance(1000)
    const pending = states.next()
    await network.advance(1000)
    await writer.put('k', '0', { unique: true })
    expect(texts((await network.run(pending)).value)).to.deep.equal(['0'])

    for (const value of ['1', '2', '3']) {
      await writer.put('k', value, { unique: true })
    }

    await network.advance(1000)
    expect(await next()).to.deep.equal(['3'])
  })

  it('shares its leases among callers, each with its own filter', async () => {
    const { network, nodes, reader, writer } = await setUp(7)
    const [all, own, claim] = [await watch(network, reader, 'k'), await watch(network, reader, 'k', { publisher: writer.peerId }), await watch(network, reader, 'k', { firstClaim: true })]

    for (const write of [async () => nodes[0].put('k', 'first', { unique: true }), async () => writer.put('k', 'second', { unique: true }), async () => nodes[1].put('k', 'third', { unique: true }), async () => nodes[0].delete('k')]) {
      await write()
      await network.advance(1000)
    }

    expect(all.now).to.deep.equal(['third', 'second'])
    expect(own.states).to.deep.equal([[], ['second']])
    expect(claim.states).to.deep.equal([[], ['first'], ['second']])

    all.abort()
    own.abort()
    await network.advance(1000)
    expect(leases(nodes)).to.equal(10)
  })

  const endings = {
    'an abort while it waits': ({ controller, states }) => {
      const next = states.next()
      controller.abort()

      return next
    },
    'an abort while its consumer is busy': ({ controller }) => { controller.abort() },
    'a break': async ({ states }) => states.return(),
    'a stop': async ({ reader, states }) => (await Promise.all([states.next(), reader.stop()]))[0]
  }

  for (const [name, end] of Object.entries(endings)) {
    it(`ends with no error at ${name}, and frees its leases`, async () => {
      const { network, nodes, reader, warnings } = await setUp(8, 4)
      const controller = new AbortController()
      const states = reader.dht.watch('k', { signal: controller.signal })[Symbol.asyncIterator]()

      await network.run(states.next())
      await network.advance(1000)
      expect(leases(nodes)).to.equal(4)
      expect((await network.run(async () => end({ controller, states, reader })))?.done).to.not.equal(false)
      await network.advance(100)
      expect([leases(nodes), total(nodes, 'records', 'watchers')]).to.deep.equal([0, 0])
      await network.advance(3 * MINUTE)
      expect([reads(reader), warnings, (await network.run(states.next())).done]).to.deep.equal([1, [], true])
    })
  }

  it('refuses bad input, and gives nothing once aborted', async () => {
    const { network, reader } = await setUp(9, 1)

    for (const [key, options] of [['', {}], ['k', { quorum: 1 }], ['k', { publisher: 'nobody' }], ['k', { signal: 1 }]]) {
      expect(await failure(watch(network, reader, key, options))).to.have.property('name', 'InvalidParametersError')
    }

    expect((await watch(network, reader, 'k', { signal: AbortSignal.abort() })).states).to.deep.equal([])
  })

  it('works on a node that is alone, and goes on as the network grows', async () => {
    const network = simulate(10)
    const first = await addNode(network)
    const watcher = await watch(network, first, 'k')

    await first.put('k', 'own', { minReplicas: 0, ttl: 2000 })
    await network.advance(2500)
    const nodes = await grow(network, 3, undefined, [first])
    await nodes[2].put('k', 'theirs')
    await network.advance(1000)

    expect(watcher.states).to.deep.equal([[], ['own'], [], ['theirs']])
    expect(leases(nodes)).to.equal(2)
  })

  it('throws if the first read fails, but later warns once, shows no false state and catches up', async () => {
    const { network, reader, writer, warnings } = await setUp(11)

    await writer.put('k', 'before', { ttl: 20_000, keep: true })
    const watcher = await watch(network, reader, 'k')
    const mend = network.filter(({ sender, to }) => sender !== reader.host && to.host !== reader.host.ip)

    for (const key of ['k', 'other']) {
      expect(await failure(watch(network, reader, key))).to.have.property('name', 'NoPeersError')
    }

    await writer.put('k', 'during', { ttl: 10 * MINUTE })
    await network.advance(3 * MINUTE)
    expect(warnings.map(({ cause }) => cause.name)).to.deep.equal(['NoPeersError'])

    mend()
    await network.advance(MINUTE)
    expect(watcher.states).to.deep.equal([['before'], ['during', 'before']])
    expect(reader.gauges()).to.include({ watched: 1, polled: 0 })
  })

  it('moves to the nodes that join closer to the key', async () => {
    const { network, nodes, reader, writer } = await setUp(12, 10)
    const watcher = await watch(network, reader, 'k')

    await grow(network, 40, undefined, nodes)
    await network.advance(2000)
    expect(ranks(nodes).slice(0, 6)).to.deep.equal([0, 1, 2, 3, 4, 5])

    await Promise.all([writer.dht.put('k', 'v'), network.advance(1000)])
    expect(watcher.states).to.deep.equal([[], ['v']])

    // no holder need have met the last of the ten, which the next routine read finds
    await network.advance(80_000)
    expect(ranks(nodes)).to.deep.equal([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
  })

  it('outlives holders that die without a word', async () => {
    const { network, nodes, reader, writer } = await setUp(13, 24)
    let living = nodes

    await writer.put('k', 'v', { ttl: 60 * MINUTE })
    const watcher = await watch(network, reader, 'k')

    for (let round = 0; round < 2; round++) {
      const doomed = closest('k', living, 6)

      doomed.forEach(node => node.host.remove())
      living = living.filter(node => !doomed.includes(node))
      await writer.put('k', `v${round}`)
      await network.advance(1000)
      expect(watcher.now[0]).to.equal(`v${round}`)
      await network.advance(2 * MINUTE)
    }

    expect(ranks(living)).to.deep.equal([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
    expect(watcher.states).to.have.length(3)
  })

  it('polls while the holders refuse it', async () => {
    const { network, nodes, reader, writer } = await setUp(14, 6, () => ({ maxWatchLeases: 0 }))
    const watcher = await watch(network, reader, 'k')

    await network.advance(1000)
    await writer.put('k', 'v', { ttl: 5000 })
    await network.advance(2500)
    expect(watcher.now).to.deep.equal(['v'])
    await network.advance(5000)
    expect(watcher.states).to.deep.equal([[], ['v'], []])
    expect(reader.gauges().polled).to.equal(1)
    expect(total(nodes, 'record_events', 'leasesRefused')).to.be.within(6, 24)
  })
})
