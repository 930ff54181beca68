/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { headOf } from '../../src/kademlia/record.ts'
import { FindRecords } from '../../src/wire/messages/records.ts'
import { Watch, WatchPush } from '../../src/wire/messages/watch.ts'
import { MINUTE, addClient, bytes, contactOf, failure, grow, keyId, lie, plant, sign, simulate, total, watch } from './helpers.ts'

const count = (node, label) => total([node], 'record_events', label)

describe('a watch with a dishonest holder', () => {
  async function setUp (seed) {
    const network = simulate(seed)
    const nodes = await grow(network, 5)
    const [liar, reader, writer] = [nodes[0], await addClient(network, nodes), await addClient(network, nodes)]
    const old = sign(writer, 'k', 'old', { kind: 'unique' })

    await network.advance(10)
    await writer.put('k', 'true', { unique: true })
    const watcher = await watch(network, reader, 'k')
    const send = async (push, from = liar) => (await from.endpoint.rpc.request(WatchPush, from.endpoint.channels.get(reader.id), { keyId: keyId('k'), records: [], closer: false, ...push })).body

    await network.advance(1000)

    return { network, nodes, liar, reader, writer, watcher, old, send, push: async (...args) => network.run(send(...args)) }
  }

  const lies = {
    'an altered value': ({ writer }) => ({ ...sign(writer, 'k', 'v'), body: { space: 0, key: bytes('k'), value: bytes('forged') } }),
    'a forged delete': ({ writer, liar }) => ({ ...sign(liar, 'k', undefined, { kind: 'tombstone' }), publisher: writer.id }),
    'a delete under another key': ({ writer }) => sign(writer, 'other', undefined, { kind: 'tombstone' }),
    'a value that was replaced': ({ old }) => old,
    'a value that has expired': ({ writer }) => sign(writer, 'k', 'late', { ttl: -1 }),
    'a value from the future': ({ liar }) => sign(liar, 'k', 'early', { version: (liar.endpoint.clock.date() + 60 * MINUTE) * 1000 }),
    'the bare head of a replacement': ({ writer }) => headOf(sign(writer, 'k', 'next', { kind: 'unique' }))
  }

  for (const [name, make] of Object.entries(lies)) {
    it(`shows nothing of ${name}`, async () => {
      const context = await setUp(1)

      await context.push({ records: [make(context)] })
      await context.network.advance(3000)
      expect(context.watcher.states).to.deep.equal([['true']])
      expect(count(context.reader, 'forged')).to.equal(Number(/altered|forged/.test(name)))
    })
  }

  it('keeps a value that it denies having, and hears of the next from the others', async () => {
    const { network, liar, writer, watcher, old, push } = await setUp(2)

    lie(liar, () => ({ records: [old] }))
    await push({ digest: '00'.repeat(16) })
    await network.advance(2 * MINUTE)
    await writer.put('k', 'next', { unique: true })
    await network.advance(1000)
    expect(watcher.states).to.deep.equal([['true'], ['next']])
  })

  it('makes few reads for its false alarms, and still heeds the others', async () => {
    const { network, reader, writer, watcher, push } = await setUp(3)

    for (let round = 0; round < 200; round++) {
      await push({ digest: String(round).padStart(32, '0'), closer: round % 2 === 0 })
      await network.advance(100)
    }

    expect(count(reader, 'watchReads')).to.be.within(2, 9)
    await writer.put('k', 'x'.repeat(5000), { unique: true })
    await network.advance(1000)
    expect(watcher.now[0]).to.have.length(5000)
  })

  it('bounds what a flood of its own values costs, and forgets them once no read finds them', async () => {
    const { network, liar, writer, watcher, send } = await setUp(4)

    await network.run(Promise.all(Array.from({ length: 300 }, async (_, round) => send({ records: Array.from({ length: 5 }, (_, index) => sign(liar, 'k', `${round} ${index}`)) }))))
    expect(watcher.now.length).to.be.within(2, 1030)
    await writer.put('k', 'next', { unique: true })
    await network.advance(1000)
    expect(watcher.now[0]).to.equal('next')
    await network.advance(40_000)
    expect(watcher.now).to.deep.equal(['next'])
  })

  it('takes no push from a node at which it has no lease', async () => {
    const { network, reader, writer, watcher, push } = await setUp(5)

    await network.run(writer.endpoint.channels.connect(reader.id, { hints: [contactOf(reader).address] }))
    expect(await push({ records: [sign(writer, 'k', 'unasked')] }, writer)).to.be.false()
    expect(watcher.states).to.deep.equal([['true']])
  })

  it('shows no push beside values that it can no longer read', async () => {
    const { network, nodes, writer, watcher } = await setUp(7)

    await writer.put('k', 'brief', { ttl: 2000 })
    nodes.forEach(node => node.endpoint.rpc.handle(FindRecords, () => undefined))
    await network.advance(3000)
    await plant(network, writer, nodes[1], sign(writer, 'k', 'later'))
    await network.advance(1000)
    expect(watcher.states).to.deep.equal([['true'], ['brief', 'true']])
  })

  it('does not take one empty read for the truth, but does take half a minute of them', async () => {
    const { network, nodes, watcher, push } = await setUp(6)

    nodes.forEach(node => lie(node, () => ({})))
    await push({ closer: true })
    await network.advance(25_000)
    expect(watcher.states).to.deep.equal([['true']])
    await network.advance(10_000)
    expect(watcher.states).to.deep.equal([['true'], []])
  })
})

describe('a holder of watched keys', () => {
  async function setUp (seed, init = {}) {
    const network = simulate(seed)
    const [holder] = await grow(network, 1, () => ({ endpoint: { signedRate: 1000 }, ...init }))
    const client = async (host = network.addHost()) => {
      const node = await addClient(network, [holder], { host, streams: false })
      const channel = await network.run(node.endpoint.channels.connect(holder.id, { hints: [contactOf(holder).address] }))

      return Object.assign(node, { ask: async key => (await node.endpoint.rpc.request(Watch, channel, keyId(key))).body.grant.status })
    }
    const granted = async asks => (await network.run(Promise.all(asks))).filter(status => status === 'accepted').length

    return { network, holder, client, granted }
  }

  const keys = (length, prefix = '') => Array.from({ length }, (_, index) => `${prefix}${index}`)

  it('caps its leases in all, renews at the cap, and lets go of those that are not renewed', async () => {
    const { network, holder, client, granted } = await setUp(1, { maxWatchLeases: 3 })
    const { ask } = await client()

    expect(await granted(keys(5).map(ask))).to.equal(3)
    expect(count(holder, 'leasesRefused')).to.equal(2)
    await network.advance(40_000)
    expect(await granted([ask('0')])).to.equal(1)
    await network.advance(30_000)
    expect(holder.gauges()).to.include({ watchLeases: 1, watchers: 1 })
    await network.advance(31_000)
    expect(holder.gauges()).to.include({ watchLeases: 0, watchers: 0 })
  })

  it('caps the leases of one node and of one IP address', async () => {
    const { network, client, granted } = await setUp(2)
    const office = network.addNat()
    const counts = []

    for (const host of [office.addHost(), office.addHost(), office.addHost(), network.addHost()]) {
      counts.push(await granted(keys(counts.length < 2 ? 1030 : 5).map((await client(host)).ask)))
    }

    expect(counts).to.deep.equal([1024, 1024, 0, 5])
  })

  it('caps the watchers of one key, those of one IP address, and both together', async () => {
    const { network, client, granted } = await setUp(3)
    const office = network.addNat()
    const [inside, outside] = [[], []]

    while (outside.length < 195) {
      inside.push(...inside.length < 130 ? [await client(office.addHost())] : [])
      outside.push(await client())
    }

    expect(await granted(inside.map(({ ask }) => ask('k')))).to.equal(64)
    expect(await granted(outside.map(({ ask }) => ask('k')))).to.equal(256 - 64)
    expect(await granted(inside.map(({ ask }, index) => ask(`own ${index}`)))).to.equal(128)
  })

  it('grants nothing outside a channel, and nothing if it does not serve', async () => {
    const { network, holder, client } = await setUp(4)
    const [stranger, other] = [await addClient(network, [holder]), await client()]

    await failure(network.run(stranger.endpoint.rpc.request({ ...Watch, channelOnly: false }, contactOf(holder), keyId('k'))))
    const channel = await network.run(other.endpoint.channels.connect(stranger.id, { hints: [contactOf(stranger).address] }))

    expect((await network.run(other.endpoint.rpc.request(Watch, channel, keyId('k')))).body.grant.status).to.equal('refused')
    expect(total([holder, stranger], 'records', 'watchLeases')).to.equal(0)
  })

  it('ends a lease whose push is not wanted', async () => {
    const { network, holder, client, granted } = await setUp(5)
    const node = await client()

    expect(await granted([node.ask('k')])).to.equal(1)
    await node.put('k', 'v')
    await network.advance(200)
    expect(holder.gauges().watchLeases).to.equal(0)
  })

  it('tells of a change whose push was lost, and of a replacement that came too late to be served', async () => {
    const { network, holder, client } = await setUp(6)
    const [reader, writer] = [await client(), await client()]
    const watcher = await watch(network, reader, 'k')

    await network.advance(1000)
    const mend = network.filter(({ to, data }) => to.host !== reader.host.ip || data.length < 600)
    await writer.put('k', 'v'.repeat(600))
    await network.advance(500)
    expect(watcher.now).to.deep.equal([])
    await network.advance(1000)
    mend()
    await network.advance(4000)
    expect(watcher.now).to.have.length(1)

    expect(await plant(network, writer, holder, sign(writer, 'k', 'brief', { kind: 'unique', ttl: 1 }))).to.equal('expired')
    await network.advance(1000)
    expect(watcher.now).to.deep.equal([])
  })
})

describe('a node with many watches', () => {
  it('refuses the 1,025th key, but not another watch of one that it has', async () => {
    const network = simulate(1)
    const [node] = await grow(network, 1)
    const watchers = await Promise.all(Array.from({ length: 1024 }, async (_, index) => watch({ run: work => work }, node, `${index}`)).concat(network.advance(100)))

    expect(await failure(watch(network, node, 'more'))).to.have.property('name', 'CapacityError')
    expect(count(node, 'watchesRefused')).to.equal(1)
    expect((await watch(network, node, '1')).states).to.deep.equal([[]])
    watchers[0].abort()
    expect((await watch(network, node, 'more')).states).to.deep.equal([[]])
  })
})
