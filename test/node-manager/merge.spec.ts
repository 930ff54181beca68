/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { World } from '../helpers/network.ts'
import { HOUR, MINUTE, addNode, closestTo, grow, idsOf, randomKey, simulate, survey, total } from './helpers.ts'

describe('parts of a network that share a bootstrap address', () => {
  for (const identity of ['a new', 'the same']) {
    it(`are one within 5 minutes of the first node restarting with no contacts and ${identity} identity`, async () => {
      const network = simulate(1)
      const first = await addNode(network)
      const init = () => ({ bootstrap: [first.address] })
      const old = await grow(network, 6, init)

      await network.advance(HOUR)
      await network.run(first.stop())
      await network.advance(2000)
      const again = await addNode(network, { host: first.host, services: { port: first.port, ...identity === 'a new' ? {} : { privateKey: first.privateKey } } })
      const nodes = [...old, again, ...await grow(network, 3, init)]
      await network.advance(5 * MINUTE)

      expect(again.id === first.id).to.equal(identity !== 'a new')
      expect((await survey(network, nodes, nodes, 20)).recall).to.equal(1)
    })
  }

  it('are one within 5 minutes though they grew apart, and their clients can call each other', async () => {
    const world = await World.create(3, { servers: 12 })
    const client = await world.add({ nat: 'port-restricted' })
    const hosts = [...Array.from({ length: 12 }, () => world.network.addHost()), world.network.addHost({ nat: 'port-restricted' })]
    const heal = world.network.partition(hosts.map(host => host.nat ?? host))
    const apart = [await world.add(hosts[0], { bootstrap: [] })]

    for (const host of hosts.slice(1)) {
      apart.push(await world.add(host, { bootstrap: [world.servers[0].address, apart[0].address] }))
    }

    await world.advance(5 * MINUTE)
    heal()
    await world.advance(5 * MINUTE)

    const stranger = apart.pop()
    const servers = [...world.servers, ...apart]

    for (const node of [client, stranger]) {
      expect(node.dtun.getRendezvous().map(({ id }) => `${id}`)).to.include(`${closestTo(node.id, servers)[0].peerId}`)
    }

    expect([await world.echo(client, stranger), await world.echo(stranger, client)]).to.deep.equal(['hello', 'hello'])
  })

  it('are one when a part has only clients, which know each other on their LAN', async () => {
    const world = await World.create(4, { servers: 1 })
    const [first] = world.servers
    const office = world.network.addNat('port-restricted')
    const [client, colleague] = [await world.add(office.addHost()), await world.add(office.addHost())]
    const loner = await world.add({ nat: 'port-restricted' })

    await world.run(client.nodeManager.join([colleague.address]))
    await world.advance(10 * MINUTE)
    first.host.kill()
    await world.advance(10 * MINUTE)
    await world.add(first.host, { bootstrap: [] }, { port: first.port })
    const newcomer = await world.add({ nat: 'port-restricted' })
    await world.advance(5 * MINUTE)

    expect([await world.echo(newcomer, client), await world.echo(newcomer, loner)]).to.deep.equal(['hello', 'hello'])
  })

  it('cost the bootstrap node no more requests among 60 servers than among 10', async () => {
    const network = simulate(5)
    const first = await addNode(network)
    const nodes = [first]

    for (const size of [10, 60]) {
      await grow(network, size, () => ({ bootstrap: [first.address] }), nodes)
      const before = total(nodes, 'merges', 'bootstraps')
      await network.advance(9 * MINUTE)

      expect((total(nodes, 'merges', 'bootstraps') - before) / 9).to.be.within(1, 5)
    }
  })
})

describe('a bootstrap name', () => {
  it('gives each of its 40 addresses a turn', async () => {
    const network = simulate(8)
    const boot = await addNode(network)
    network.dns.set('boot.example.org', [...Array.from({ length: 39 }, () => network.addHost().ip), boot.host.ip])

    expect((await addNode(network, { bootstrap: ['boot.example.org:4000'] })).graph.count()).to.equal(1)
  })
})

describe('a network in few subnets', () => {
  it('finds the true ten closest among 50 servers of one /24, also once the first two are dead', async () => {
    const network = simulate(6)
    const nodes = await grow(network, 50, index => ({ host: network.addHost({ ip: `203.0.114.${index + 1}` }) }))

    nodes.splice(0, 2).forEach(({ host }) => host.remove())
    await network.advance(MINUTE)

    expect((await survey(network, nodes, nodes, 50)).recall).to.equal(1)
  })

  it('gives latecomers of other subnets their places in full buckets and in results', async () => {
    const network = simulate(7)
    const graph = { bucketSize: 8 }
    const crowd = await grow(network, 30, index => ({ graph, host: network.addHost({ ip: `203.0.114.${index + 1}` }) }))
    const others = (await grow(network, 35, () => ({ graph }), [...crowd])).slice(30)
    const key = randomKey(network)

    for (const node of others) {
      await network.run(node.manager.join([crowd[0].address]))
    }

    expect(idsOf(crowd[0].graph.getClosest(key, 100))).to.include.members(idsOf(others))
    expect(idsOf(await network.run(crowd[0].manager.findClosest(key)))).to.have.length(10).and.include.members(idsOf([...others, ...closestTo(key, crowd.slice(1), 2)]))
  })
})
