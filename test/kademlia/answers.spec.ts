/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { IncompleteGetError } from '../../src/index.ts'
import { headOf } from '../../src/kademlia/record.ts'
import { FindRecords, READ_PORT, ReadRecords } from '../../src/wire/messages/records.ts'
import { HOUR, addClient, addNode, closest, failure, grow, lie, newKey, plant, sign, simulate, texts, total } from './helpers.ts'

const large = (length, fill = 'x') => fill.repeat(length)

describe('the answer of a get', () => {
  it('is an error, with our own copies, while the link is down', async () => {
    const network = simulate(1)
    const nodes = await grow(network, 4)
    const client = await addClient(network, nodes)
    await nodes[0].put('k', 'v')
    ;[client, nodes[1]].forEach(node => node.host.link.cut())

    for (let i = 0; i < 3; i++) {
      expect(await failure(client.get('k'))).to.deep.include({ name: 'NoPeersError', entries: [] })
      expect(texts((await failure(nodes[1].get('k'))).entries)).to.deep.equal(['v'])
      await network.advance(20_000)
    }

    expect(total([client], 'record_events', 'getFailures')).to.equal(3)
    expect(total([client], 'record_events', 'getMisses')).to.equal(0)
  })

  it('comes from the store of a node that is a network of its own, but not of one that could not join', async () => {
    const network = simulate(2)
    const [first, lost] = [await addNode(network), await addNode(network, { bootstrap: ['11.9.9.9:4000'] })]
    await first.put('k', 'v', { minReplicas: 0 })

    expect([await first.read('k'), await first.read('other')]).to.deep.equal([['v'], []])
    expect(await failure(lost.get('k'))).to.include({ name: 'NoPeersError' })
  })

  it('is no miss if the closest nodes are silent, though others answer', async () => {
    const network = simulate(3)
    const nodes = await grow(network, 40)
    const client = await addClient(network, nodes)
    expect(await client.read('k')).to.deep.equal([])
    closest('k', nodes).forEach(node => node.host.link.cut())

    expect((await failure(client.get('k'))).message).to.equal('10 of the 10 closest nodes gave no valid answer')
  })

  it('has an update that only the slower half of the holders saw', async () => {
    const network = simulate(4, { delay: 10 })
    const nodes = await grow(network, 16)
    const [writer, reader] = [await addClient(network, nodes), await addClient(network, nodes)]
    const [near, far] = [closest('k', nodes).slice(0, 7), closest('k', nodes, 16).slice(7)]

    await writer.put('k', 'old', { unique: true })
    await network.advance(1000)
    expect(await reader.read('k')).to.deep.equal(['old'])
    near.forEach(node => node.host.link.cut())
    await writer.put('k', 'new', { unique: true })
    await network.advance(2000)
    near.forEach(node => node.host.link.restore())
    far.forEach(node => node.host.link.set({ delay: 100 }))

    expect(await reader.read('k')).to.deep.equal(['new'])
  })

  for (const [size, preset] of [[60_000], [2 ** 20, 'pastebin']]) {
    it(`brings ${size} bytes over 64 kbit/s from one holder`, async () => {
      const network = simulate(5)
      const nodes = await grow(network, 10, () => ({ preset }))
      const reader = await addClient(network, nodes, { preset, host: network.addHost({ link: { bandwidth: 64_000 } }) })
      await nodes[0].put('k', large(size), { ttl: HOUR })
      await network.advance(5000)
      const before = reader.host.received.bytes

      expect(await reader.read('k')).to.deep.equal([large(size)])
      expect(reader.host.received.bytes - before).to.be.below(2 * size)
      expect(total([reader], 'rdp_streams', 'opened')).to.equal(1)
    })
  }

  it('has a large update that only four holders saw, over a slow link', async () => {
    const network = simulate(11)
    const nodes = await grow(network, 10)
    const [writer, reader] = [await addClient(network, nodes), await addClient(network, nodes)]
    await writer.put('k', 'old', { unique: true })
    await network.advance(1000)
    nodes.slice(4).forEach(node => node.host.link.cut())
    await writer.put('k', large(60_000), { unique: true })
    await network.advance(10_000)
    nodes.slice(4).forEach(node => node.host.link.restore())
    reader.host.link.set({ bandwidth: 32_000 })

    expect((await reader.read('k')).map(({ length }) => length)).to.deep.equal([60_000])
  })

  it('comes for each of many keys, though all at once would overflow our link', async () => {
    const network = simulate(12)
    const nodes = await grow(network, 14)
    const keys = Array.from({ length: 60 }, (_, index) => `key ${index}`)
    await network.run(nodes[0].dht.putMany(keys.map(key => ({ key, value: large(600) })), { ttl: HOUR }))
    const reader = await addClient(network, nodes, { host: network.addHost({ link: { bandwidth: 128_000 } }) })

    expect((await network.run(reader.dht.getMany(keys))).map(({ length }) => length)).to.deep.equal(Array(60).fill(1))
  })

  it('does not take an empty page for the last', async () => {
    const network = simulate(14)
    const server = await addNode(network)
    const client = await addClient(network, [server], { streams: false })
    await network.run(client.dht.putMany(['a', 'b'].map(fill => ({ key: 'k', value: large(700, fill) }))))
    server.endpoint.rpc.handle(ReadRecords, () => ({ records: [], skipped: false, more: true }))

    expect((await failure(client.get('k'))).message).to.contain('sends only empty pages')
  })

  it('names a wrong clock that hides one value, though another is left', async () => {
    const network = simulate(13)
    const nodes = await grow(network, 4)
    await nodes[0].put('k', 'short')
    await nodes[0].put('k', 'long', { ttl: 5 * HOUR })
    const error = await failure((await addClient(network, nodes, { host: network.addHost({ clockSkew: HOUR }) })).get('k'))

    expect([error.name, texts(error.entries)]).to.deep.equal(['ClockSkewError', ['long']])
  })

  it('waits its turn at a busy holder, as a put does, and the holder counts whom it put off', async () => {
    const network = simulate(6)
    const server = await addNode(network)
    const office = network.addNat()
    const clients = await grow(network, 24, () => ({ host: office.addHost(), bootstrap: [server.address], endpoint: { serve: false } }))
    const keys = ['a', 'b', 'c', 'd']

    await network.run(Promise.all(clients.map(async (client, index) => client.dht.putMany(keys.map(key => ({ key: key + index, value: large(3000) }))))))
    const found = await network.run(Promise.all(clients.map(async client => client.dht.getMany(keys.map(key => `${key}0`)))))

    expect(found.flat().map(entries => entries.length)).to.deep.equal(Array(96).fill(1))
    expect(server.gauges().held).to.equal(96)
    expect(total([server], 'record_events', 'busy')).to.be.above(0)
  })

  it('is an error with the small value, if the large one beside it cannot be fetched', async () => {
    const network = simulate(7)
    const server = await addNode(network)
    const [client, plain] = [await addClient(network, [server]), await addClient(network, [server], { streams: false })]
    await client.put('k', large(5000))
    await client.put('k', 'small')
    server.services.rdp.listeners.set(READ_PORT, driver => driver.abort(new Error('busy')))

    const [busy, tooLarge] = [await failure(client.get('k')), await failure(plain.get('k'))]
    expect(busy).to.be.instanceOf(IncompleteGetError)
    expect(busy.message).to.contain('stayed busy for 60 s')
    expect(tooLarge.name).to.equal('ValueTooLargeError')
    expect([texts(busy.entries), texts(tooLarge.entries)]).to.deep.equal([['small'], ['small']])
  })

  it('is neither failed nor held up for long by two holders that claim more than they send', async () => {
    const network = simulate(8)
    const nodes = await grow(network, 10)
    const client = await addClient(network, nodes)
    await client.put('k', 'v')
    await network.advance(1000)

    nodes.slice(0, 2).forEach((liar, index) => {
      liar.services.rdp.listeners.set(READ_PORT, () => {})
      liar.endpoint.rpc.handle(FindRecords, ({ family }) => ({ time: network.clock.date(), near: true, records: [], summary: { digest: String(index).repeat(32), length: 50_000 }, closest: { family, contacts: [] } }))
    })
    const startedAt = network.now

    expect(await client.read('k')).to.deep.equal(['v'])
    expect(network.now - startedAt).to.be.below(5000)
  })
})

describe('the answer of a delete', () => {
  it('says how many of its publisher\'s values it found, after the writes before it', async () => {
    const network = simulate(9)
    const nodes = await grow(network, 4)
    const client = await addClient(network, nodes)
    await nodes[0].put('k', 'another\'s')

    const [,, stranger, own, again] = await network.run(Promise.all([
      client.dht.put('k', 'a'), client.dht.put('k', 'b'), client.dht.delete('k', { publisherKey: newKey(network, client) }), client.dht.delete('k'), client.dht.delete('k')
    ]))

    expect([stranger.removed, own.removed, again.removed]).to.deep.equal([0, 2, 0])
    expect(await client.read('k')).to.deep.equal(['another\'s'])
  })

  it('gives no count if it could not look', async () => {
    const network = simulate(10)
    const client = await addClient(network, await grow(network, 2))
    client.host.link.cut()

    expect(await client.delete('k', { minReplicas: 0 })).to.deep.equal({ replicas: 0 })
  })
})

describe('a get by a clock that is far behind', () => {
  it('rejects though half of the other holders share that clock', async () => {
    const nodes = await grow(simulate(33), 3)
    await nodes[2].put('k', 'v')
    nodes[0].host.clockSkew = nodes[1].host.clockSkew = -2 * HOUR

    const error = await failure(nodes[0].get('k'))
    expect(error.name).to.equal('ClockSkewError')
    expect(error.skew).to.be.closeTo(-2 * HOUR, 1000)
  })
})

describe('a holder that takes a renewal for expired', () => {
  it('does not hide the value, which others still have from before that renewal', async () => {
    const network = simulate(34)
    const nodes = await grow(network, 3)
    const reader = await addClient(network, nodes)
    const record = sign(reader, 'k', 'v')
    const renewal = sign(reader, 'k', 'v', { version: record.version, ttl: HOUR })

    await plant(network, reader, nodes[0], record)
    lie(nodes[1], () => ({ records: [headOf(renewal)] }))

    expect(await reader.read('k')).to.deep.equal(['v'])
  })
})

describe('a network of one node', () => {
  it('still answers from its store after its clock is set back', async () => {
    const [node] = await grow(simulate(32), 1)
    await node.put('k', 'v', { minReplicas: 0 })
    node.host.clockSkew = -2 * HOUR

    expect(await node.read('k')).to.deep.equal(['v'])
  })
})

describe('a write by a clock that is far behind', () => {
  it('rejects, where it cannot be signed above the value that it should replace', async () => {
    const network = simulate(31)
    const nodes = await grow(network, 4)
    const client = await addClient(network, nodes)
    await client.put('k', 'v', { ttl: HOUR })
    client.host.clockSkew = -HOUR / 2

    expect(await failure(client.delete('k'))).to.have.property('name', 'ClockSkewError')
    expect(await failure(client.put('k', 'w', { unique: true, ttl: HOUR }))).to.have.property('name', 'ClockSkewError')
    expect(await nodes[0].read('k')).to.include('v')
  })
})
