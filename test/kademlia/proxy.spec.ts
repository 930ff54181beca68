/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { expect } from 'aegir/chai'
import { dtun } from '../../src/dtun/index.ts'
import { natDetector } from '../../src/nat/index.ts'
import { natProxy } from '../../src/proxy/index.ts'
import { delegationRole } from '../../src/proxy/internal.ts'
import { ProxyGet, ProxyStore } from '../../src/wire/messages/records.ts'
import { MINUTE, addClient, addNode, bytes, contactOf, grow, holdersOf, newKey, sign, simulate, total } from './helpers.ts'

/**
 * A client behind a symmetric NAT and its proxy, joined by the little that Kademlia asks of the proxy service
 */
async function setUp (seed, size = 20, init = {}) {
  const network = simulate(seed)
  const nodes = await grow(network, size)
  const link = { admits: true }
  const offering = delegation => ({ natProxy: components => delegationRole.provide(components, delegation) ?? {} })
  const proxy = await addNode(network, { bootstrap: nodes.slice(0, 1).map(node => node.address), extra: offering({ delegate: () => undefined, admit: () => link.admits }) })
  const host = network.addHost({ nat: 'symmetric', ...init })
  const client = await addClient(network, [proxy], { host, extra: offering({ delegate: () => link.channel, admit: () => false }) })
  const reached = new Set()

  link.channel = await network.run(client.endpoint.channels.connect(proxy.id, { hints: [contactOf(proxy).address] }))
  await network.advance(1000)
  network.tap(({ sender, to }) => sender === host && reached.add(to.host))

  return { network, nodes, proxy, client, link, reached }
}

describe('put and get through a proxy', () => {
  it('talks to nobody but the proxy, and signs as itself', async () => {
    const { nodes, proxy, client, reached } = await setUp(1)

    await nodes[0].put('theirs', 'v')
    expect((await client.put('k', 'v')).replicas).to.be.at.least(5)
    expect((await nodes[1].get('k'))[0].publisher.equals(client.peerId)).to.be.true()
    expect(await client.read('theirs')).to.deep.equal(['v'])
    await client.delete('k')
    expect(await client.read('k')).to.deep.equal([])
    expect([...reached]).to.deep.equal([proxy.host.ip])
  })

  it('is what a whole node does behind a symmetric NAT, and only there', async () => {
    const network = simulate(7)
    const reach = () => ({ extra: { natDetector: natDetector(), dtun: dtun(), natProxy: natProxy() } })
    const nodes = await grow(network, 15, reach)
    const [symmetric, cone] = await Promise.all(['symmetric', 'port-restricted'].map(async nat => addNode(network, { ...reach(), host: network.addHost({ nat }), bootstrap: [nodes[0].address] })))

    await network.advance(30_000)
    await symmetric.put('k', 'symmetric')
    await cone.put('k', 'cone')

    expect([await symmetric.read('k'), await cone.read('k')]).to.deep.equal([['cone', 'symmetric'], ['cone', 'symmetric']])
    expect([symmetric, cone].map(node => total([node], 'record_events', 'delegated'))).to.deep.equal([2, 0])
  })

  it('works when the proxy is the only server', async () => {
    const { client } = await setUp(2, 0)

    expect(await client.put('k', 'v')).to.deep.equal({ replicas: 1 })
    expect(await client.read('k')).to.deep.equal(['v'])
  })

  it('gets past a later version from a clock that is ahead', async () => {
    const { network, nodes, client } = await setUp(3, 20, { clockSkew: -1000 })
    const publisherKey = newKey(network, client)
    const early = await addClient(network, nodes, { host: network.addHost({ clockSkew: MINUTE }) })

    await early.put('k', 'first', { publisherKey, unique: true })
    await client.put('k', 'second', { publisherKey, unique: true })

    expect(await nodes[0].read('k')).to.deep.equal(['second'])
  })

  it('gives a short value its whole life though the client\'s clock is behind', async () => {
    const { network, nodes, client } = await setUp(4, 20, { clockSkew: -2 * MINUTE })

    await client.put('k', 'v', { ttl: 3 * MINUTE })
    await network.advance(2.5 * MINUTE)

    expect(await nodes[0].read('k')).to.deep.equal(['v'])
  })

  const faults = {
    refuses: ({ link }) => { link.admits = false },
    'is dead': ({ proxy }) => proxy.host.remove(),
    withholds: ({ proxy }) => proxy.endpoint.rpc.handle(ProxyGet, () => ({ records: [] })),
    forges: ({ proxy, client }) => {
      const record = sign(client, 'k', 'v')

      proxy.endpoint.rpc.handle(ProxyStore, () => ({ replicas: 0, time: 0, later: { ...record, version: record.version + 1e6 } }))
      proxy.endpoint.rpc.handle(ProxyGet, () => ({ records: [{ ...record, body: { ...record.body, value: bytes('forged') } }] }))
    }
  }

  for (const [fault, cause] of Object.entries(faults)) {
    it(`does the work itself when the proxy ${fault}`, async () => {
      const scene = await setUp(5)

      cause(scene)
      await scene.client.put('k', 'v')

      expect(await scene.client.read('k')).to.deep.equal(['v'])
      expect((await holdersOf('k', scene.nodes)).length).to.be.at.least(9)
    })
  }

  it('takes a renewal for done when one from before the clock was set back outlasts it', async () => {
    const { network, client } = await setUp(8, 3)
    const warnings = []

    client.dht.addEventListener('warning', ({ detail }) => warnings.push(detail.message))
    await client.put('k', 'v', { keep: true, ttl: 240 * MINUTE })
    client.host.clockSkew = 120 * MINUTE
    await network.advance(MINUTE)
    client.host.clockSkew = 0
    await network.advance(MINUTE)

    expect(client.gauges().backlog).to.equal(0)
    expect(warnings).to.deep.equal([])
  })

  it('does not take the proxy\'s word for a delete when its own clock is far behind', async () => {
    const { client } = await setUp(9, 3)
    await client.put('k', 'v', { ttl: 60 * MINUTE })
    client.host.clockSkew = -30 * MINUTE

    await expect(client.delete('k')).to.be.rejectedWith('set the clock')
  })

  it('carries a large value itself', async () => {
    const { client } = await setUp(6)

    await client.put('k', 'v'.repeat(5000))

    expect(await client.read('k')).to.deep.equal(['v'.repeat(5000)])
  })
})
