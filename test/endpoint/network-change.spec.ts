import { expect } from 'aegir/chai'
import { tesseras } from '../../src/index.ts'
import { startServices } from '../../src/testing/index.ts'
import { HOUR, MINUTE, SECOND, World } from '../helpers/network.ts'

const HOME = { nat: 'port-restricted' }

function changesOf (node): any[] {
  const changes = []
  node.udpEndpoint.addEventListener('network:change', ({ detail }) => changes.push(detail))

  return changes
}

/**
 * A stranger's call, made after so long, must work at its first try
 */
async function expectReachableAfter (world, node, delay): Promise<void> {
  const began = world.network.now
  const caller = await world.add(HOME)

  await world.advance(Math.max(0, began + delay - world.network.now))
  expect(await world.echo(caller, node)).to.equal('hello')
  expect(world.network.now - began).to.be.below(delay + SECOND)
}

describe('a change of network', () => {
  for (const nat of ['port-restricted', 'symmetric', 'public']) {
    it(`leaves a node reachable within 5 s of a move to a ${nat} address`, async () => {
      const world = await World.create(1)
      const node = await world.add(HOME)
      const [changes, before] = [changesOf(node), node.host.ip]

      await world.advance(41 * SECOND)
      node.host.moveTo(nat === 'public' ? world.network : world.network.addNat(nat))

      await expectReachableAfter(world, node, 4 * SECOND)
      expect(changes).to.deep.equal([{ cause: 'addresses', added: [node.host.ip], removed: [before] }])
      expect(node.natDetector.state).to.equal({ 'port-restricted': 'cone', symmetric: 'symmetric', public: 'global' }[nat])
    })
  }

  for (const duration of [40 * SECOND, 3 * MINUTE, 8 * HOUR]) {
    it(`leaves a node reachable within 5 s of a sleep of ${duration / SECOND} s`, async () => {
      const world = await World.create(2, { servers: 3 })
      const node = await world.add(HOME)
      const changes = changesOf(node)

      await world.advance(MINUTE)
      node.host.suspend()
      await world.advance(duration)
      node.host.resume()

      await expectReachableAfter(world, node, 4 * SECOND)
      expect(changes).to.deep.equal([{ cause: 'wake', added: [], removed: [] }])
    })
  }

  it('ends the back-off of a node that started before its network did', async () => {
    const world = await World.create(3)
    const host = world.network.addHost(HOME)

    host.link.cut()
    const node = await world.add(host)
    await world.advance(10 * MINUTE)
    host.link.restore()
    host.moveTo(world.network.addNat())

    await expectReachableAfter(world, node, 4 * SECOND)
    expect(node.nodeManager.status).to.equal('online')
  })

  it('is told to a peer that sends datagrams, which then arrive', async () => {
    const world = await World.create(4)
    const [sender, node] = [await world.add(), await world.add(HOME)]
    const received = []

    node.datagrams.addEventListener('datagram', ({ detail }) => received.push(detail.data[0]))
    await world.run(sender.datagrams.send(node.peerId, Uint8Array.of(1)))
    await world.advance(SECOND)
    node.host.moveTo(world.network.addNat())
    await world.advance(3 * SECOND)
    await world.run(sender.datagrams.send(node.peerId, Uint8Array.of(2)))
    await world.advance(SECOND)

    expect(received).to.deep.equal([1, 2])
  })

  it('is told to the neighbours of a server that moves', async () => {
    const world = await World.create(5)
    const [other, , mover] = world.servers

    // between two rounds of upkeep, which would tell them too
    await world.advance(5 * MINUTE + 17 * SECOND)
    mover.host.moveTo(world.network)
    await world.advance(5 * SECOND)

    expect(JSON.stringify(other.nodeGraph.getContact(mover.peerId).addresses)).to.contain(`/${mover.host.ip}/`)
  })

  it('is acted on at once when the application tells of it, though no interface shows it', async () => {
    const world = await World.create(6)
    const node = await world.add(HOME)
    const changes = changesOf(node)

    await world.advance(41 * SECOND)
    node.host.nat.renumber()
    node.udpEndpoint.networkChanged()

    await expectReachableAfter(world, node, SECOND)
    expect(changes.map(({ cause }) => cause)).to.deep.equal(['application'])
  })

  it('is acted on once a second, however often the application tells of it', async () => {
    const world = await World.create(7, { servers: 1 })
    const changes = changesOf(world.servers[0])

    for (let call = 0; call < 250; call++) {
      world.servers[0].udpEndpoint.networkChanged()
      await world.advance(10)
    }

    expect(changes).to.have.length(3)
  })

  it('takes a late timer for a wake, where the monotonic clock runs on through sleep', async () => {
    const world = new World(8)
    const { platform } = world.network.addHost()
    const { clock } = platform
    let slept = 0
    const runsOn = { now: () => clock.now() + slept, date: () => clock.date() + slept, after: clock.after.bind(clock), defer: clock.defer.bind(clock) }
    const { services } = await world.run(startServices(world.network.addHost(), tesseras({ platform: { ...platform, clock: runsOn } })))
    const changes = changesOf(services)

    await world.advance(MINUTE)
    expect(changes).to.deep.equal([])
    slept = MINUTE
    await world.advance(3 * SECOND)
    expect(changes.map(({ cause }) => cause)).to.deep.equal(['wake'])
  })
})
