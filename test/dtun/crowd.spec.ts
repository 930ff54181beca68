/* eslint-disable @typescript-eslint/explicit-function-return-type */

import { expect } from 'aegir/chai'
import { MINUTE, World } from '../helpers/network.ts'

describe('clients behind one IP address', () => {
  async function fill (count) {
    const world = await World.create(1, { servers: 3, server: { dtun: { maxRegistrationsPerAddress: 3 }, natProxy: { maxClientsPerAddress: 3 } } })
    const office = world.network.addNat('port-restricted')
    const clients = []

    while (clients.length < count) {
      clients.push(await world.add(office.addHost()))
    }

    return { world, clients, sum: (group, label) => world.servers.reduce((sum, server) => sum + server.udpEndpoint.getStats()[group][label], 0) }
  }

  it('get three servers\' worth of registrations and proxies from three servers', async () => {
    const { world, clients, sum } = await fill(9)

    for (const pause of [5000, 10 * MINUTE]) {
      await world.advance(pause)
      expect(clients.map(({ dtun, natProxy }) => [dtun.getRendezvous().length, natProxy.getStatus().proxies.length])).to.deep.equal(clients.map(() => [1, 1]))
    }

    const caller = await world.add({ nat: 'symmetric' })

    for (const client of clients) {
      expect(await world.echo(caller, client)).to.equal('hello')
    }

    expect(sum('registrations', 'recalled')).to.be.at.least(6)
  })

  it('are counted when there is no place, back off, and take a place that comes free', async () => {
    const { world, clients, sum } = await fill(10)
    const last = clients[9]

    await world.advance(10 * MINUTE)
    const before = clients.map(({ host }) => host.sent.bytes)
    await world.advance(10 * MINUTE)
    const sent = clients.map(({ host }, index) => host.sent.bytes - before[index])

    expect(last.dtun.getRendezvous()).to.have.length(0)
    expect(sent[9]).to.be.below(2 * sent[0])
    expect(Math.min(sum('registrations', 'address_full'), sum('proxying', 'address_full'))).to.be.above(0)

    await world.run(clients[0].stop())
    await world.until(() => last.dtun.getRendezvous().length > 0, 2.5 * MINUTE)
  })

  it('are warned once for each time that they are left with no registration', async () => {
    const { world, clients: [client] } = await fill(1)
    const warnings = []
    client.dtun.addEventListener('warning', ({ detail }) => warnings.push(detail.name))

    for (const expected of [1, 2]) {
      const heal = world.network.partition([client.host.nat])
      await world.advance(10 * MINUTE)
      heal()
      await world.until(() => client.dtun.getRendezvous().length > 0, 2 * MINUTE)

      expect(warnings).to.deep.equal(Array(expected).fill('NotRegisteredError'))
    }
  })
})
