import { expect } from 'aegir/chai'
import { tesseras } from '../../src/index.ts'
import { watch } from '../kademlia/helpers.ts'
import { MixedNetwork, texts } from './helpers.ts'

async function pair (seed, init = {}): Promise<any> {
  const net = new MixedNetwork(seed)
  const rust = await net.addRust()
  const ours = await net.addOurs(rust, init)

  return { net, rust, ours, get: async key => texts(await net.run(ours.kademlia.get(key))), stats: () => ours.udpEndpoint.getStats() }
}

describe('the v0 bridge: values', () => {
  it('is there only when asked for', () => {
    expect(tesseras()).not.to.have.property('v0Bridge')
    expect(tesseras({ v0: true })).to.have.property('v0Bridge')
    expect(() => tesseras({ v0: true, networkKey: 'a secret of some length' })).to.throw('v0 nodes cannot join a private network')
  })

  it('polls v0 nodes for a watch, and shows a signed value once', async () => {
    const { net, rust, ours } = await pair(1)
    const watcher = await watch(net.network, { services: ours }, 'k')

    rust.put('k', 'unsigned', 10)
    await net.advance(3000)
    expect(watcher.entries.map(({ publisher, version }) => [publisher, version])).to.deep.equal([[undefined, 0]])
    await net.advance(20_000)
    await net.run(ours.kademlia.put('k', 'signed'))
    await net.advance(10_000)

    expect(watcher.states).to.deep.equal([[], ['unsigned'], [], ['signed']])
  })

  for (const first of ['the v0 node', 'ours']) {
    it(`passes values both ways when ${first} was there first`, async () => {
      const net = new MixedNetwork(1)
      let rust, ours

      if (first === 'ours') {
        ours = await net.addOurs()
        rust = await net.addRust(ours)

        // it is a member once its answer to our ping is in
        await net.advance()
      } else {
        rust = await net.addRust()
        ours = await net.addOurs(rust)
      }

      expect(await net.run(ours.kademlia.put('ours', 'signed'))).to.deep.equal({ replicas: 1 })
      expect(rust.held('ours')).to.deep.equal(['signed'])
      expect((await net.run(ours.kademlia.get('ours'))).map(({ publisher }) => String(publisher))).to.deep.equal([String(ours.peerId)])

      rust.put('theirs', 'unsigned', 60)
      await net.advance()
      await rust.stop()

      // nobody is left to answer, so what we hold comes with an error
      const { name, entries: [entry] } = await net.run(ours.kademlia.get('theirs').catch(error => error))
      expect(name).to.equal('NoPeersError')
      expect([texts([entry]), entry.publisher, entry.version]).to.deep.equal([['unsigned'], undefined, 0])

      await net.advance(70_000)
      expect(ours.udpEndpoint.getStats().v0_bridge.values).to.equal(0)
      expect(net.forbidden).to.be.empty()
    })
  }

  it('reads what a v0 node held before we came, in spite of its misplaced fields', async () => {
    const net = new MixedNetwork(2)
    const rust = await net.addRust()
    rust.put('old', 'x'.repeat(3885))

    const other = await net.addRust(rust)
    const ours = await net.addOurs(other)

    expect(await net.run(other.get('old'))).to.be.undefined()
    expect(texts(await net.run(ours.kademlia.get('old')))).to.deep.equal(['x'.repeat(3885)])
    expect(await net.run(ours.kademlia.get('absent'))).to.be.empty()
  })

  it('serves a signed value of the largest size to a v0 node that comes later', async () => {
    const net = new MixedNetwork(3)
    const ours = await net.addOurs()
    await net.run(ours.kademlia.put('big', 'x'.repeat(3885), { minReplicas: 0 }))
    await net.run(ours.kademlia.put('too', 'x'.repeat(3886), { minReplicas: 0 }))

    const rust = await net.addRust()

    expect(await net.run(rust.findValue('big', ours.at))).to.have.length(3885)
    expect(await net.run(rust.get('too'))).to.be.undefined()
  })

  it('lets one bridge read all that v0 nodes stored at another, past nodes without a bridge', async () => {
    const net = new MixedNetwork(4)
    const holder = await net.addOurs()
    const rust = await net.addRust(holder)
    const values = ['a', 'b'.repeat(3000), 'c'.repeat(2000)]
    values.forEach(value => { rust.put('many', value) })
    await net.advance()
    await rust.stop()
    await net.addOurs(holder, { v0: false })

    const reader = await net.addOurs(holder, {}, { nat: 'port-restricted' })
    await net.advance(5000)

    const start = net.network.now
    expect(texts(await net.run(reader.kademlia.get('many')))).to.have.members(values)
    expect(net.network.now - start).to.be.below(1500)
  })

  it('reports a store as unconfirmed when an earlier value hides it', async () => {
    const { net, rust, ours } = await pair(5)
    rust.put('key', 'first')

    expect(await net.run(ours.kademlia.put('key', 'second'))).to.deep.equal({ replicas: 0, unconfirmed: 1 })
    expect(rust.held('key')).to.deep.equal(['first', 'second'])
  })

  it('sends a lost store again, and fails if none arrives', async () => {
    const { net, rust, ours } = await pair(6)
    let losses = 2
    net.network.filter(({ data }) => data[3] !== 0x47 || losses-- <= 0)

    expect(await net.run(ours.kademlia.put('key', 'value'))).to.deep.equal({ replicas: 1 })
    expect(rust.held('key')).to.deep.equal(['value'])

    losses = Infinity
    expect(await net.failure(ours.kademlia.put('other', 'value'))).to.include({ name: 'NoPeersError' })
  })

  it('replaces and deletes at v0 nodes', async () => {
    const { net, rust, ours, get } = await pair(7)
    await net.run(ours.kademlia.put('key', 'one', { unique: true }))
    await net.run(ours.kademlia.put('key', 'two', { unique: true }))
    expect([rust.held('key'), await get('key')]).to.deep.equal([['two'], ['two']])

    expect(await net.run(ours.kademlia.delete('key'))).to.deep.equal({ replicas: 1 })
    expect([rust.held('key'), await get('key')]).to.deep.equal([[], []])
  })

  it('lets a v0 node delete its own values, and neither delete nor hide anyone else\'s', async () => {
    const { net, rust, ours, get } = await pair(8)
    const stranger = await net.addRust(ours)
    await net.run(ours.kademlia.put('key', 'signed'))
    rust.put('key', 'unsigned')
    stranger.put('key', 'usurper', 300, true)
    await net.advance()
    expect(await net.run(stranger.findValue('key', ours.at))).to.equal('signed')

    stranger.put('key', '', 0)
    await net.advance()
    expect(rust.held('key')).to.be.empty()
    expect(await get('key')).to.deep.equal(['signed', 'unsigned'])
  })

  it('refuses by name what a v0 node would lose, and only warns if other nodes can take it', async () => {
    const { net, rust, ours } = await pair(9)

    expect((await net.failure(ours.kademlia.put('key', 'x'.repeat(3886)))).message).to.equal('key and value are 3889 bytes, and the limit of v0 nodes is 3888')
    expect((await net.failure(ours.kademlia.put('key', 'x', { ttl: 65_535_001 }))).message).to.contain('65535 s')
    expect(await net.run(ours.kademlia.put('fits', 'x'.repeat(3884), { ttl: 65_535_000 }))).to.deep.equal({ replicas: 1 })

    const warnings: string[] = []
    ours.kademlia.addEventListener('warning', ({ detail }) => warnings.push(detail.name))
    await net.addOurs(ours)

    expect(await net.run(ours.kademlia.put('key', 'x'.repeat(5000)))).to.deep.equal({ replicas: 1 })
    expect([warnings, rust.held('key')]).to.deep.equal([['ValueTooLargeError'], []])
  })

  it('stays under the rate limit through 200 puts and gets at once', async () => {
    const { net, rust, ours } = await pair(10)
    const keys = Array.from({ length: 200 }, (_, index) => `key ${index}`)

    await net.run(ours.kademlia.putMany(keys.map(key => ({ key, value: key }))))
    const entries = await net.run(Promise.all(keys.map(async key => ours.kademlia.get(key))))

    expect(keys.flatMap(key => rust.held(key))).to.deep.equal(keys)
    expect(entries.flatMap(texts)).to.deep.equal(keys)
    expect(rust.rateLimited).to.equal(0)
  })

  it('carries on when a v0 node bans us for stores that nobody could acknowledge', async () => {
    const { net, rust, ours, get } = await pair(11)
    const other = await net.addRust(ours)
    const isBannedAfterPuts = async (interval, duration): Promise<boolean> => {
      for (let time = 0; time < duration; time += interval) {
        rust.put('a', 'a')
        await net.advance(interval)
      }

      return rust.hasBanned(ours.bootstrap[0])
    }

    expect([await isBannedAfterPuts(5000, 120_000), await isBannedAfterPuts(1200, 45_000)]).to.deep.equal([false, true])

    expect(await net.run(ours.kademlia.put('key', 'value'))).to.deep.equal({ replicas: 1 })
    expect(other.held('key')).to.deep.equal(['value'])

    // it still stores at us, though it no longer hears our pings
    await net.advance(15 * 60_000)
    rust.put('late', 'value')
    await net.advance()
    await other.stop()
    const failure = async (key): Promise<string[]> => get(key).catch(({ name, entries }) => [name, ...texts(entries)])
    expect([await failure('a'), await failure('late')]).to.deep.equal([['NoPeersError'], ['NoPeersError', 'value']])
  })

  it('ignores a store or a delete that is replayed from elsewhere, but follows a node that has moved', async () => {
    const { net, rust, ours, get, stats } = await pair(12)
    const [store, remove] = [rust.storeBody('key', 'value'), rust.storeBody('key', '', 0)].map(body => rust.packet(0x47, ours.id, body))
    const elsewhere = net.network.addHost().openSocket()
    const after = async (packet, from): Promise<string[]> => {
      net.network.inject(packet, from, ours.at)
      await net.advance(4000)

      return get('key')
    }

    expect(await after(store, rust.address)).to.deep.equal(['value'])
    expect(await after(remove, elsewhere.address)).to.deep.equal(['value'])
    expect(await after(remove, rust.address)).to.be.empty()
    expect(await after(store, elsewhere.address)).to.be.empty()
    expect(stats().v0.unproven).to.equal(2)

    await rust.stop()
    net.rustNodes.pop()
    const moved = await net.addRust()
    moved.send(0x47, ours.id, ours.at, moved.storeBody('key', 'from a new address'))
    await net.advance()
    expect(await get('key')).to.deep.equal(['from a new address'])
  })

  it('drops a store in another\'s name, or under the wrong place', async () => {
    const { net, rust, ours, stats } = await pair(13)
    rust.send(0x47, ours.id, ours.at, rust.storeBody('key', 'value', 300, false, ours.id))
    rust.send(0x47, ours.id, ours.at, rust.storeBody('key', 'value').fill(1, 0, 32))
    rust.send(0x47, ours.id, ours.at, rust.storeBody('key', 'value').subarray(0, -1))
    await net.advance()

    expect([stats().v0.invalid, stats().rejected.malformed, stats().v0_bridge.values]).to.deep.equal([2, 1, 0])
  })

  it('gives one address a quarter of the room, and lets nobody crowd others out of a key', async () => {
    const { net, rust, ours, get, stats } = await pair(14, { v0Bridge: { maxValues: 280 } })
    const modest = await net.addRust(ours)
    const store = async (from, key, value): Promise<void> => {
      from.send(0x47, ours.id, ours.at, from.storeBody(key, value))
      await net.advance(25)
    }

    await store(modest, 'shared', 'modest')

    for (let i = 0; i < 100; i++) {
      await store(rust, 'shared', `greedy ${i}`)
    }

    for (let i = 0; i < 20; i++) {
      await store(rust, `key ${i}`, 'value')
    }

    await store(modest, 'own', 'value')
    expect(await get('shared')).to.have.length(64).and.include.members(['modest', 'greedy 99'])
    expect([stats().v0_bridge.values, stats().v0.full]).to.deep.equal([72, 13])
  })

  it('works in a network of both kinds, with loss', async () => {
    const net = new MixedNetwork(15)
    const nodes = [await net.addOurs()]

    for (let i = 0; i < 6; i++) {
      const rust = await net.addRust(nodes[i])
      nodes.push(await net.addOurs(i % 2 === 0 ? rust : nodes[0], { v0: i !== 3 }, i === 5 ? { nat: 'symmetric' } : {}))
    }

    await net.advance(20_000)
    net.network.link.set({ loss: 0.03 })

    for (const [index, rust] of net.rustNodes.entries()) {
      rust.put(`theirs ${index}`, 'unsigned')
      await net.run(nodes[index + 1].kademlia.put(`ours ${index}`, 'signed'))

      expect(texts(await net.run(nodes[6].kademlia.get(`theirs ${index}`)))).to.deep.equal(['unsigned'])
      expect(await net.run(net.rustNodes[5 - index].get(`ours ${index}`))).to.equal('signed')
    }

    expect(await net.run(nodes[4].udpEndpoint.ping(nodes[6].peerId))).to.have.property('rtt')
    await net.advance(10 * 60_000)
    expect(net.forbidden).to.be.empty()
  })
})
