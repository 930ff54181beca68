import { expect } from 'aegir/chai'
import { Ping } from '../../src/wire/index.ts'
import { HOUR, MINUTE, SECOND, World } from '../helpers/network.ts'
import { addEndpoint, simulate } from './helpers.ts'

const texts = (entries): string[] => entries.map(({ value }) => Buffer.from(value).toString())

async function setUp (seed, nat, delay = 0): Promise<any> {
  const world = await World.create(seed, { servers: 12, link: { delay: 10 } })
  await world.run(world.servers[1].kademlia.put('k', 'v', { ttl: HOUR }))
  const node = await world.add({ nat, link: { delay } })

  return { world, node, peer: await world.add({ nat: 'port-restricted' }) }
}

async function expectCallsToWork (world, node, peer): Promise<void> {
  expect(texts(await world.run(node.kademlia.get('k')))).to.deep.equal(['v'])
  expect((await world.run(node.kademlia.put('mine', 'v'))).replicas).to.be.at.least(5)
  expect(await world.echo(node, peer)).to.equal('hello')
}

describe('a link that becomes slow', () => {
  for (const [nat, rtt] of [['port-restricted', 1500], ['port-restricted', 4000], ['symmetric', 4000], ['public', 2500]]) {
    it(`fails no call of a ${nat} node when the round trip rises from 20 to ${rtt} ms`, async () => {
      const { world, node, peer } = await setUp(1, nat)
      await world.advance(30 * SECOND)
      node.host.link.set({ delay: rtt / 2 - 10 })

      await expectCallsToWork(world, node, peer)
      await world.advance(3 * MINUTE)
      await expectCallsToWork(world, node, peer)
      expect(node.udpEndpoint.getStats().joins.outages).to.equal(0)
    })
  }

  it('fails no call in a network of one server', async () => {
    const world = await World.create(7, { servers: 1 })
    const node = await world.add({ nat: 'port-restricted' })
    await world.run(node.kademlia.put('k', 'v'))
    node.host.link.set({ delay: 1980 })

    expect(texts(await world.run(node.kademlia.get('k')))).to.deep.equal(['v'])
  })

  it('lets a network\'s only server ping a client whose round trip it has not measured since', async () => {
    const world = await World.create(8, { servers: 1 })
    const node = await world.add({ nat: 'symmetric' })
    await world.advance(SECOND)
    node.host.link.set({ delay: 700 })

    expect((await world.run(world.servers[0].udpEndpoint.ping(node.peerId))).rtt).to.be.closeTo(1440, 1)
  })

  it('lets a stranger call an idle node 4 s away', async () => {
    const { world, node, peer } = await setUp(2, 'port-restricted')
    node.host.link.set({ delay: 1990 })
    await world.advance(10 * SECOND)

    expect(await world.echo(peer, node)).to.equal('hello')
  })

  it('is joined at the first attempt when it is 4 s from the start', async () => {
    const { world, node, peer } = await setUp(3, 'port-restricted', 1990)

    expect(node.udpEndpoint.getStats().joins.failed).to.equal(0)
    await expectCallsToWork(world, node, peer)
  })

  it('is forgotten as soon as answers are quick again', async () => {
    const { world, node } = await setUp(4, 'port-restricted', 1990)
    node.host.link.set({ delay: 0 })
    await world.advance(30 * SECOND)

    expect(node.udpEndpoint.roundTrips.slowLink).to.equal(0)
  })

  it('is not made up from one slow peer, which would make lookups wait for the dead', async () => {
    const { world, node } = await setUp(5, 'port-restricted')
    world.servers[3].host.link.set({ delay: 1990 })

    for (let i = 0; i < 3; i++) {
      await world.run(node.udpEndpoint.rpc.request(Ping, { id: world.servers[3].id, address: { host: world.servers[3].host.ip, port: 4000 } }, {}).catch(() => {}))
      await world.advance(4 * SECOND)
      expect(node.udpEndpoint.roundTrips.slowLink).to.equal(0)
    }

    expect(node.udpEndpoint.roundTrips.slowTo(world.servers[3].id)).to.be.closeTo(4000, 1)
  })
})

describe('a request to a peer that has stopped answering', () => {
  async function pair (init = {}): Promise<any> {
    const network = simulate(6)
    const [a, b] = [await addEndpoint(network, init), await addEndpoint(network)]
    const ping = async (): Promise<any> => {
      const began = network.now
      const answered = await network.run(a.rpc.request(Ping, b.contact, {}).then(() => true, () => false))

      return { answered, took: Math.round(network.now - began) }
    }

    await ping()

    return { network, a, b, ping }
  }

  it('is repeated later each time, until the peer answers again', async () => {
    const { network, a, b, ping } = await pair()
    const times = []
    const firstRetry = async (): Promise<number> => {
      times.length = 0
      await ping()

      return Math.round(times[1] - times[0])
    }

    network.tap(({ sender }) => sender === a.host && times.push(network.now))
    b.host.link.cut()
    const first = await firstRetry()
    expect([await firstRetry(), await firstRetry()]).to.deep.equal([2 * first, 4 * first])

    b.host.link.restore()
    await ping()
    b.host.link.cut()
    expect(await firstRetry()).to.be.at.most(first)
  })

  it('teaches the round trip by an answer that comes too late', async () => {
    const { network, a, b, ping } = await pair()
    b.host.link.set({ delay: 1980 })

    expect((await ping()).answered).to.equal(false)
    await network.advance(4 * SECOND)
    expect(a.getStats().requests.answered_late).to.equal(1)
    expect(await ping()).to.deep.equal({ answered: true, took: 4000 })
  })

  it('waits no longer than a requestTimeout that was shortened', async () => {
    const { network, b, ping } = await pair({ requestTimeout: 2000 })
    b.host.link.set({ delay: 1980 })
    await ping()
    await network.advance(4 * SECOND)

    expect(await ping()).to.deep.equal({ answered: false, took: 2000 })
  })
})
