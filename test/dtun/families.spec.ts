import { expect } from 'aegir/chai'
import { SECOND, World, pathOf } from '../helpers/network.ts'
import { settle } from './pairs.ts'

const BOTH = { families: [4, 6] }
const IPV6_ONLY = { families: [6], firewall: true }
const PHONE = { ...BOTH, nat: 'symmetric' }

describe('a dual-stack node behind a NAT', () => {
  /**
   * Of all the servers only the first has IPv6
   */
  async function mostlyIpv4 (seed): Promise<World> {
    const world = await World.create(seed, { servers: 1, host: BOTH })

    while (world.servers.length < 12) {
      world.servers.push(await world.add())
    }

    return world
  }

  it('is found and called from IPv6 alone, though the servers closest to it have only IPv4', async () => {
    const world = await mostlyIpv4(1)

    for (let i = 0; i < 3; i++) {
      expect(await settle(world, IPV6_ONLY, { ...BOTH, nat: 'port-restricted' }, 5 * SECOND)).to.equal('direct')
    }
  })

  it('keeps a proxy for IPv6 callers that no punch can join to it', async () => {
    const world = await mostlyIpv4(2)
    world.network.filter(({ data }) => data[0] !== 4)

    for (let i = 0; i < 3; i++) {
      const [caller, callee] = [await world.add(IPV6_ONLY), await world.add(PHONE)]

      expect(await world.echo(caller, callee)).to.equal('hello')
      expect(pathOf(caller, callee)).to.equal('relayed')
    }
  })

  it('holds no more leases than an IPv4 node where every server has both families', async () => {
    const world = await World.create(3, { host: BOTH })
    const node = await world.add(PHONE)
    await world.advance(10 * SECOND)

    expect([node.dtun.getRendezvous().length, node.natProxy.getStatus().proxies.length]).to.deep.equal([3, 2])
  })

  for (const [servers, host] of [['both families', BOTH], ['only IPv4', {}]] as const) {
    it(`goes direct over IPv6 to another whose IPv4 is symmetric too, 5 times of 5, among servers with ${servers}`, async () => {
      for (let seed = 1; seed <= 5; seed++) {
        expect(await settle(await World.create(seed, { servers: 3, host }), PHONE, PHONE, 2 * SECOND), `seed ${seed}`).to.equal('direct')
      }
    })
  }

  it('still guesses IPv4 ports where IPv6 does not join the two', async () => {
    const world = await World.create(4, { servers: 3, host: BOTH })
    world.network.filter(({ data, to }) => data[0] !== 4 || !to.host.includes(':'))

    expect(await settle(world, PHONE, { ...BOTH, nat: 'port-restricted' })).to.equal('direct')
  })
})
