import { expect } from 'aegir/chai'
import { tesseras } from '../../src/index.ts'
import { MINUTE, SECOND, World, pathOf } from '../helpers/network.ts'

const container = (nat = 'port-restricted'): object => ({ nat, publish: { 14_000: 4000 } })

/**
 * Where a node's table has another
 */
function addressesAt (node, { peerId }): string[] {
  return node.nodeGraph.getContact(peerId)?.addresses.map(({ address }) => address.toString()) ?? []
}

describe('a node whose port is published as another', () => {
  for (const nat of ['port-restricted', 'symmetric']) {
    it(`serves at its outsidePort behind a ${nat} NAT, and every table has true addresses`, async () => {
      const world = await World.create(1, { servers: 4 })
      const node = await world.add(container(nat), { outsidePort: 14_000 })
      const outside = `/ip4/${node.host.nat.ip}/udp/14000`

      for (const pause of [2 * SECOND, 20 * MINUTE]) {
        await world.advance(pause)
        const [report] = node.natDetector.getReports()
        expect([report.state, report.observed.map(String)]).to.deep.equal(['global', [outside]])

        for (const server of world.servers) {
          expect(addressesAt(server, node)).to.deep.equal([outside])
          expect(addressesAt(node, server)).to.deep.equal([`/ip4/${server.host.ip}/udp/4000`])
        }
      }

      const client = await world.add({ nat: 'symmetric' }, { bootstrap: [outside] })
      await world.run(client.kademlia.put('key', 'value'))
      await world.advance(SECOND)

      expect(node.udpEndpoint.getStats().records.held).to.equal(1)
      expect(await world.echo(client, node)).to.equal('hello')
      expect(pathOf(client, node)).to.equal('direct')
    })
  }

  it('makes a network with others of its kind alone', async () => {
    const world = new World(2)
    const first = await world.add(container(), { outsidePort: 14_000 })
    const bootstrap = [`${first.host.nat.ip}:14000`]
    const nodes = [first, await world.add(container(), { outsidePort: 14_000, bootstrap }), await world.add(container(), { outsidePort: 14_000, bootstrap })]
    await world.advance(5 * SECOND)
    const [a, b] = [await world.add({ nat: 'symmetric' }, { bootstrap }), await world.add({ nat: 'symmetric' }, { bootstrap })]

    await world.run(a.kademlia.put('key', 'value'))
    await world.advance(SECOND)

    expect(nodes.map(node => [node.natDetector.state, node.udpEndpoint.getStats().records.held])).to.deep.equal(Array(3).fill(['global', 1]))
    expect(await world.echo(a, b)).to.equal('hello')
  })

  it('does not serve at a port that lets no probe in, warns once, and can still be called', async () => {
    const world = await World.create(3, { servers: 3 })
    const host = world.network.addHost(container())
    host.link.cut()
    const node = await world.add(host, { outsidePort: 14_001 })
    const warnings = []
    node.udpEndpoint.addEventListener('warning', ({ detail }) => warnings.push(detail.message))

    host.link.restore()
    await world.advance(MINUTE)
    await world.run(node.natDetector.detect())

    expect(node.natDetector.state).to.equal('cone')
    expect(warnings).to.have.lengthOf(1)
    expect(warnings[0]).to.include(`no probe sent to ${host.nat.ip}:14001`)
    expect(addressesAt(world.servers[0], node)).to.deep.equal([])
    expect(await world.echo(await world.add({ nat: 'port-restricted' }), node)).to.equal('hello')
  })

  it('refuses an outsidePort that is no port', () => {
    for (const outsidePort of [0, 65_536, '14000']) {
      expect(() => tesseras({ outsidePort })).to.throw('udpEndpoint.outsidePort must be a whole number from 1 to 65535')
    }
  })
})
