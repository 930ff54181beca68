import { expect } from 'aegir/chai'
import { NAT_BEHAVIORS } from '../../src/testing/index.ts'
import { PacketKind } from '../../src/wire/channel.ts'
import { NatEchoRedirect } from '../../src/wire/messages/nat.ts'
import { MINUTE, SECOND, World } from '../helpers/network.ts'

const [ANYONE, BY_IP, BY_PORT] = NAT_BEHAVIORS

function stateOf ({ mapping, filtering }): string {
  if (mapping !== ANYONE) {
    return 'symmetric'
  }

  return filtering === ANYONE ? 'global' : 'cone'
}

function isInTables (world, node): boolean {
  return world.servers.some(({ nodeGraph }) => nodeGraph.getContact(node.peerId) != null)
}

describe('natDetector', () => {
  // with 3 servers we have sent to all of them, so no probe comes from a stranger
  for (const servers of [3, 30]) {
    it(`names every pairing of mapping and filtering among ${servers} servers, and only global nodes enter tables`, async () => {
      const world = await World.create(servers, { servers })

      for (const nat of NAT_BEHAVIORS.flatMap(mapping => NAT_BEHAVIORS.map(filtering => ({ mapping, filtering })))) {
        const node = await world.add({ nat: { ...nat, portAllocation: 'random' } })
        await world.advance(5 * SECOND)

        expect(node.natDetector.state, JSON.stringify(nat)).to.equal(stateOf(nat))
        expect(isInTables(world, node), JSON.stringify(nat)).to.equal(stateOf(nat) === 'global')
        await world.run(node.stop())
      }
    })
  }

  it('reports the observed address and how many observers it rests on', async () => {
    const world = await World.create(1)
    const node = await world.add({ nat: 'port-restricted' })
    const [report] = await world.run(node.natDetector.detect())

    expect({ ...report, observed: report.observed.map(String) }).to.deep.equal({
      family: 4,
      state: 'cone',
      provisional: false,
      translated: true,
      observed: [`/ip4/${node.host.nat.ip}/udp/4000`],
      observers: report.observers
    })
    expect(report.observers).to.be.within(2, 5)
  })

  it('says nat with one observer, unknown with none, and the rest once a second observer joins', async () => {
    const world = await World.create(2, { servers: 1 })
    const kinds = ['port-restricted', 'symmetric', { filtering: BY_IP }]
    const nodes = []

    for (const nat of kinds) {
      nodes.push(await world.add({ nat }))
    }

    const alone = await world.add({ nat: 'symmetric' }, { bootstrap: [] })
    await world.advance(5 * SECOND)

    expect(nodes.map(node => node.natDetector.state)).to.deep.equal(['nat', 'nat', 'nat'])
    expect(alone.natDetector.state).to.equal('unknown')

    await world.add()
    await world.advance(10 * MINUTE)

    expect(nodes.map(node => node.natDetector.state)).to.deep.equal(['cone', 'symmetric', 'cone'])
  })

  it('keeps its verdicts right at 5% loss', async () => {
    for (let seed = 1; seed <= 8; seed++) {
      const world = await World.create(seed, { servers: 6, link: { loss: 0.05 } })
      const nodes = [await world.add({ nat: 'port-restricted' }), await world.add({ nat: 'symmetric' })]
      await world.advance(10 * SECOND)

      expect([...world.servers, ...nodes].map(node => node.natDetector.state)).to.deep.equal([...Array(6).fill('global'), 'cone', 'symmetric'])
    }
  })

  for (const servers of [1, 3, 30]) {
    it(`counts a cloud host with one open port as global, among ${servers} servers`, async () => {
      const world = await World.create(3, { servers })
      const node = await world.add({ nat: 'port-restricted', forward: [4000] })
      await world.advance(5 * SECOND)

      expect(node.natDetector.getReports()[0]).to.include({ state: 'global', translated: true })
      expect(isInTables(world, node)).to.equal(true)
    })
  }

  for (const filtering of [BY_IP, BY_PORT]) {
    it(`does not let a public host behind an ${filtering} firewall serve`, async () => {
      const world = await World.create(4, { servers: 4 })
      const node = await world.add({ firewall: { filtering } })
      await world.advance(10 * MINUTE)

      expect(node.natDetector.getReports()[0]).to.include({ state: 'cone', translated: false })
      expect(isInTables(world, node)).to.equal(false)
    })
  }

  it('keeps a global verdict when all the probes of a first round are lost', async () => {
    const world = await World.create(11, { servers: 6 })
    const { host, natDetector } = world.servers[5]
    await world.advance(MINUTE)
    const until = world.network.now + 150
    world.network.filter(({ data, to, sentAt }) => data[0] !== PacketKind.probe || to.host !== host.ip || sentAt > until)

    expect((await world.run(natDetector.detect()))[0].state).to.equal('global')
  })

  it('is not fooled by what its NAT remembers from before a restart', async () => {
    const world = await World.create(9, { servers: 40 })
    const node = await world.add({ nat: { filtering: BY_IP } })
    await world.run(Promise.all(world.servers.map(async ({ peerId }) => node.udpEndpoint.ping(peerId))))
    node.host.kill()

    const restarted = await world.add(node.host)
    await world.advance(5 * SECOND)

    expect(restarted.natDetector.state).to.equal('cone')
  })

  it('asks only so many others to probe for one address, however often that asks', async () => {
    const world = await World.create(10, { servers: 3 })
    const [helper] = world.servers
    const { udpEndpoint: asker } = await world.add({ nat: 'port-restricted' })
    const token = new Uint8Array(16)
    const sent = (): number => helper.udpEndpoint.getStats().requests.sent
    await world.advance(5 * SECOND)
    const before = sent()

    for (let i = 0; i < 500; i++) {
      asker.rpc.notify(NatEchoRedirect, asker.channels.get(helper.id), { helperToken: token, strangerToken: token, confirm: false })
    }

    await world.advance(SECOND)

    expect(sent() - before).to.be.within(1, 60)
  })

  it('lets a first node serve once a stranger reaches it', async () => {
    const world = await World.create(5, { servers: 1 })
    const [first] = world.servers
    expect(first.natDetector.state).to.equal('unknown')

    const client = await world.add({ nat: 'symmetric' })

    expect(first.natDetector.getReports()[0]).to.include({ state: 'global', provisional: true, observers: 0 })
    expect(client.nodeGraph.count()).to.equal(1)
  })

  it('gives each address family its own verdict', async () => {
    const world = await World.create(6, { host: { families: [4, 6] } })
    const node = await world.add({ families: [4, 6], nat: 'symmetric' })
    const reports = await world.run(node.natDetector.detect())

    expect(reports.map(({ family, state }) => [family, state])).to.deep.equal([[4, 'symmetric'], [6, 'cone']])
    expect(node.natDetector.state).to.equal('symmetric')
  })

  it('looks again by itself when the network changes', async () => {
    const world = await World.create(7)
    const node = await world.add({ nat: 'port-restricted' })
    await world.advance(MINUTE)

    const changes = []
    node.natDetector.addEventListener('change', ({ detail }) => changes.push(detail.state))
    node.host.nat.set('symmetric')
    await world.advance(30 * SECOND)
    node.host.moveTo(world.network)
    await world.advance(30 * SECOND)

    expect(changes).to.deep.equal(['symmetric', 'global'])
    expect(isInTables(world, node)).to.equal(true)
  })

  it('takes a forced state as given', async () => {
    const world = await World.create(8)
    const node = await world.add({}, { nat: 'symmetric' })
    await world.advance(5 * SECOND)

    expect(node.natDetector.state).to.equal('symmetric')
    expect(isInTables(world, node)).to.equal(false)
  })
})
