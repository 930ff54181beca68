/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect } from 'aegir/chai'
import { kademlia } from '../../src/kademlia/index.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { Store, StoreIfNear } from '../../src/wire/messages/records.ts'
import { MINUTE, addClient, addNode, bytes, closest, contactOf, failure, grow, held, holdersOf, killShare, newKey, pick, simulate, texts } from './helpers.ts'

describe('put, get and delete', () => {
  it('stores a value on the ten closest nodes, for anyone to read', async () => {
    const network = createNetwork({ seed: 1 })
    const nodes = await grow(network, 30)
    const { replicas } = await nodes[3].put('greeting', 'hello', { ttl: MINUTE })
    const [entry, ...others] = await nodes[20].get('greeting')

    expect(replicas).to.be.at.least(5)
    expect(others).to.be.empty()
    expect(entry.value).to.deep.equal(bytes('hello'))
    expect(Buffer.isBuffer(entry.value)).to.be.false()
    expect(entry.publisher.equals(nodes[3].peerId)).to.be.true()
    expect(entry.expires).to.be.closeTo(network.clock.date() + MINUTE, 1000)
    expect(await holdersOf('greeting', nodes)).to.have.members(closest('greeting', nodes))
    expect(await nodes[20].get('another key')).to.deep.equal([])
  })

  it('works at once between two nodes', async () => {
    const network = simulate(2)
    const first = await addNode(network)
    const second = await addNode(network, { bootstrap: [first.address] })

    expect(await second.put('a', '1')).to.deep.equal({ replicas: 1 })
    expect(await first.put('b', '')).to.deep.equal({ replicas: 1 })
    expect(await first.read('a')).to.deep.equal(['1'])
    expect(await second.read('b')).to.deep.equal([''])
  })

  it('lets short-lived clients share one key and one server', async () => {
    const network = simulate(3)
    const server = await addNode(network)
    const publisherKey = newKey(network, server)
    const command = async (work, clockSkew = 0) => {
      const client = await addClient(network, [server], { publisherKey, host: network.addHost({ clockSkew }) })
      const result = await work(client)
      await network.run(client.stop())

      return result
    }

    await command(client => client.put('k', 'one'), 2 * MINUTE)
    await command(client => client.delete('k'), MINUTE)
    expect(await command(client => client.read('k'))).to.deep.equal([])

    // each clock is behind the last, and still the last call wins
    await command(client => client.put('k', 'two'))
    expect(await command(client => client.read('k'))).to.deep.equal(['two'])
    await command(client => client.put('k', 'three', { unique: true }), -MINUTE)
    expect(await command(client => client.read('k'))).to.deep.equal(['three'])
  })

  it('finishes the stores under way when stopped right after a put', async () => {
    const network = simulate(4)
    const nodes = await grow(network, 20)
    const client = await addClient(network, nodes)
    const [slow] = closest('k', nodes)
    let lost = 0

    network.filter(({ data, to }) => !(to.host === slow.host.ip && data[3] === StoreIfNear.request.code && lost++ === 0))
    await client.put('k', 'v')
    const stoppedAt = network.now
    await network.run(client.stop())

    expect(network.now - stoppedAt).to.be.below(400)
    expect(lost).to.equal(2)
    expect(await holdersOf('k', nodes)).to.have.length(10)
    expect(client.host.pendingTimers).to.equal(0)
  })

  it('keeps many values under a key, and lets each publisher replace or delete only its own', async () => {
    const [alice, bob, reader] = await grow(simulate(5), 20)

    await alice.put('k', 'a1')
    await alice.put('k', 'a2')
    await alice.put('k', 'a2')
    await bob.put('k', 'b1')
    expect(await reader.read('k')).to.deep.equal(['b1', 'a2', 'a1'])
    expect(await reader.read('k', { publisher: alice.peerId })).to.deep.equal(['a2', 'a1'])

    await alice.put('k', 'a3', { unique: true })
    await alice.put('k', 'a4')
    expect(await reader.read('k')).to.deep.equal(['a4', 'a3', 'b1'])

    await reader.delete('k')
    await alice.delete('k')
    expect(await reader.read('k')).to.deep.equal(['b1'])
  })

  it('applies overlapping calls in the order in which they were made', async () => {
    const network = simulate(6, { jitter: 40 })
    const [writer, reader] = await grow(network, 20)
    const { dht } = writer

    await network.run(Promise.all([dht.put('k', '1'), dht.delete('k'), dht.put('k', '2'), dht.put('k', '3', { unique: true }), dht.put('k', '4')]))

    expect(await reader.read('k')).to.deep.equal(['4', '3'])
  })

  it('signs with the key given for a call', async () => {
    const network = simulate(7)
    const [a, b, c] = await grow(network, 5)
    const publisherKey = newKey(network, a)

    await a.put('k', 'v', { publisherKey })
    expect((await c.get('k'))[0].publisher.equals(peerIdFromPrivateKey(publisherKey))).to.be.true()
    await b.delete('k', { publisherKey })
    expect(await c.read('k')).to.deep.equal([])
  })

  it('gives a key to its first unique publisher when asked to', async () => {
    const network = simulate(8)
    const nodes = await grow(network, 15)
    const [first, second, reader] = nodes

    await second.put('name', 'plain')
    await first.put('name', 'mine', { unique: true, ttl: 30 * MINUTE })
    await second.put('name', 'no, mine', { unique: true, ttl: 30 * MINUTE })
    await first.put('name', 'still mine', { unique: true, ttl: 30 * MINUTE })
    await grow(network, 60, undefined, nodes)
    await network.advance(3 * MINUTE)

    expect(await reader.read('name', { firstClaim: true })).to.deep.equal(['still mine'])
    await first.delete('name')
    expect(await reader.read('name', { firstClaim: true })).to.deep.equal(['no, mine'])
  })

  it('ends a value on time, and then holds no trace and no timer for it', async () => {
    const network = simulate(9)
    const nodes = await grow(network, 12)

    await nodes[0].put('k', 'v', { ttl: 5000 })
    await network.advance(4000)
    expect(await nodes[1].read('k')).to.deep.equal(['v'])
    await network.advance(1000)
    expect(await nodes[1].read('k')).to.deep.equal([])
    await network.advance(3 * MINUTE)
    expect(nodes.flatMap(node => Object.values(node.gauges())).filter(size => size !== 0)).to.be.empty()
  })

  it('rejects a put with no peers, unless it may stay local', async () => {
    const node = await addNode(simulate(10))

    expect(await failure(node.put('k', 'refused'))).to.have.property('name', 'NoPeersError')
    expect(await node.put('k', 'v', { minReplicas: 0 })).to.deep.equal({ replicas: 0 })
    expect(await node.read('k')).to.deep.equal(['v'])
    await node.delete('k', { minReplicas: 0 })
    expect(await node.read('k')).to.deep.equal([])
  })

  it('rejects a put whose every store is dropped, after trying three more nodes', async () => {
    const network = simulate(11)
    const nodes = await grow(network, 30)
    const client = await addClient(network, nodes)

    for (const { endpoint: { rpc } } of nodes) {
      rpc.handle(StoreIfNear, ({ family }) => ({ closest: { family, contacts: closest('k', nodes).map(contactOf) } }))
      rpc.handle(Store, () => undefined)
    }

    const error = await failure(client.put('k', 'v'))

    expect(error).to.deep.include({ name: 'StoreFailedError', replicas: 0, reasons: { silent: 13 } })
    expect(error.message).to.include('13 did not answer')
    expect(await held(client)).to.be.empty()

    network.link.cut()
    expect(await failure(client.put('k', 'v'))).to.have.property('message').that.matches(/\d+ did not answer/)
  })

  it('waits for as many replicas as the caller needs', async () => {
    const network = simulate(12)
    const nodes = await grow(network, 4)

    expect(await failure(nodes[0].put('k', 'v', { minReplicas: 4 }))).to.include({ name: 'StoreFailedError', replicas: 3 })
    await grow(network, 20, undefined, nodes)
    expect(await closest('k', nodes)[0].put('k', 'v', { minReplicas: 10 })).to.deep.equal({ replicas: 10 })
  })

  it('loses nothing and waits for no dead node when 30% die', async () => {
    const network = simulate(13, { delay: 1 })
    const nodes = await grow(network, 100)
    const keys = Array.from({ length: 30 }, (_, index) => `key ${index}`)

    await network.run(nodes[0].dht.putMany(keys.map(key => ({ key, value: key }))))
    await network.advance(100)
    const live = killShare(network, nodes, 0.3)

    for (const key of keys) {
      const startedAt = network.now
      expect(await pick(network, live).read(key)).to.deep.equal([key])
      await pick(network, live).put(`new ${key}`, key)
      expect(network.now - startedAt).to.be.below(500)
    }
  })

  it('queues a burst of calls, and keeps their results in order', async () => {
    const network = simulate(14)
    const [writer, reader] = await grow(network, 4)
    const keys = Array.from({ length: 1500 }, (_, index) => `key ${index}`)

    await network.run(Promise.all(keys.map(async key => writer.dht.put(key, key))))

    expect((await network.run(reader.dht.getMany([...keys, 'none']))).map(texts)).to.deep.equal([...keys.map(key => [key]), []])
  })

  it('says which of many puts failed, and sends none if one is malformed', async () => {
    const network = simulate(15)
    const server = await addNode(network, { maxValueSize: 4 })
    const { dht } = await addClient(network, [server])

    await expect(dht.putMany([{ key: 'a', value: '1' }, { key: 'b' }])).to.eventually.be.rejectedWith('value must be')
    expect(await held(server)).to.be.empty()

    const error = await failure(network.run(dht.putMany([{ key: 'a', value: 'too long' }, { key: 'b', value: '2' }])))
    expect(error.results.map(({ status }) => status)).to.deep.equal(['rejected', 'fulfilled'])
    expect(error.errors[0].reasons).to.deep.equal({ 'too-large': 1 })
  })

  it('rejects calls that are aborted or cut off by a stop, and works again after a start', async () => {
    const network = simulate(16)
    const [node] = await grow(network, 12, () => ({ concurrency: 1 }))
    const controller = new AbortController()
    const { signal } = controller
    const aborted = Promise.allSettled([node.dht.get('a', { signal }), node.dht.put('b', 'v', { signal })])

    controller.abort(new Error('enough'))
    expect((await aborted).map(({ reason }) => reason.message)).to.deep.equal(['enough', 'enough'])

    const stopped = Promise.allSettled([node.dht.put('c', 'v'), node.dht.get('d'), node.dht.getMany(['e'])])
    await network.run(node.stop())
    expect((await stopped).map(({ reason }) => reason.name)).to.deep.equal(['AbortError', 'AbortError', 'AbortError'])
    expect(node.host.pendingTimers).to.equal(0)
    expect(await failure(node.dht.get('a'))).to.have.property('name', 'NotStartedError')

    // any call watches for the next turn of the event loop
    await network.advance(0)
    expect(node.host.pendingTimers).to.equal(0)

    await network.run(node.start())
    await node.put('f', 'v')
    expect(await node.read('f')).to.deep.equal(['v'])
    expect(await node.read('b')).to.deep.equal([])
  })

  it('tells a holder of each new value, once', async () => {
    const network = simulate(17)
    const [writer, holder] = await grow(network, 2)
    const events = []

    holder.dht.addEventListener('stored', ({ detail }) => events.push(detail))
    const value = bytes('v')
    const put = writer.put('k', value, { unique: true })
    value.fill(0)
    await put
    await network.advance(3 * MINUTE)
    await writer.delete('k')

    expect(events).to.have.length(1)
    expect(events[0]).to.deep.include({ key: bytes('k'), value: bytes('v'), unique: true })
  })

  it('names bad input and its limit', async () => {
    const { dht } = await addNode(simulate(18))
    const cases = [
      [() => dht.put('', 'v'), 'key must be 1 to 1024 bytes long'],
      [() => dht.get(new Uint8Array(1025)), 'key must be 1 to 1024 bytes long, got 1025 bytes'],
      [() => dht.put('k', 7), 'value must be a Uint8Array or a string'],
      [() => dht.put('k', new Uint8Array(65_537)), '65537 bytes, and the limit (kademlia.maxValueSize) is 65536'],
      [() => dht.put('k', 'v', { ttl: 604_800_001 }), 'put.ttl must be a whole number from 1 to 604800000'],
      [() => dht.put('k', 'v', { ttl: 10, keep: true }), 'put.ttl must be at least 1000'],
      [() => dht.put('k', 'v', { uniqe: true }), 'put has no option "uniqe"'],
      [() => dht.get('k', { quorum: 11 }), 'get.quorum must be a whole number from 1 to 10'],
      [() => dht.get('k', { publisher: 'bob' }), 'get.publisher must be a PeerId'],
      [() => dht.getMany('k'), 'keys must be an array'],
      [async () => dht.delete('k', { publisherKey: await generateKeyPair('secp256k1') }), 'delete.publisherKey must be an Ed25519 PrivateKey'],
      [async () => kademlia({ ttl: 2000, maxTtl: 1000 })({}), 'kademlia.ttl must be a whole number from 1 to 1000']
    ]

    for (const [call, message] of cases) {
      await expect(call()).to.eventually.be.rejectedWith(message)
    }
  })
})
