/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { CID } from 'multiformats/cid'
import { all, libp2pNodes } from '../helpers/libp2p.ts'
import { SECOND, World } from '../helpers/network.ts'
import { bytes } from './helpers.ts'

const cid = CID.parse('QmdfTbBqBPQ7VNxZEYEj14VmRuZBkqFbiwReogJgS1zR1n')
const key = bytes('/ipns/name')
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1))

/**
 * As `@helia/ipns` does
 */
function installIpns (node) {
  for (const service of Object.values(node.services).filter(service => service.validators != null && service.selectors != null)) {
    service.validators.ipns = async (_, value) => { expect(value).to.have.length(1) }
    service.selectors.ipns = async (_, values) => values.findIndex(value => values.every(other => other[0] <= value[0]))
  }

  return node
}

describe('content routing beside libp2p\'s own modules', () => {
  const add = libp2pNodes()

  async function named (world, provider, seeker) {
    await world.run(provider.contentRouting.provide(cid))

    return (await world.run(all(seeker.contentRouting.findProviders(cid)))).find(({ id }) => id.equals(provider.peerId)).multiaddrs.map(String)
  }

  it('takes validators and selectors that are added while it runs', async () => {
    const world = await World.create(1, { servers: 2 })
    const [a, b] = [installIpns(await add(world)), installIpns(await add(world))]

    await world.run(a.contentRouting.put(key, Uint8Array.of(2)))
    await world.run(b.contentRouting.put(key, Uint8Array.of(1)))
    expect(await world.run(b.contentRouting.get(key))).to.deep.equal(Uint8Array.of(2))
    await expect(a.contentRouting.put(key, Uint8Array.of(1, 2))).to.be.rejectedWith('length')
  })

  it('holds a put on a node that is alone until it has peers, and refuses one on a node that is offline', async () => {
    const world = await World.create(2, { servers: 0 })
    const [alone, offline] = [installIpns(await add(world)), installIpns(await add(world, { init: { bootstrap: ['198.18.99.1:9'] } }))]

    await world.run(alone.contentRouting.put(key, Uint8Array.of(1)))
    expect(await world.failure(offline.contentRouting.put(key, Uint8Array.of(1)))).to.have.property('name', 'NoPeersError')

    const later = installIpns(await add(world, { init: { bootstrap: alone.getMultiaddrs() } }))
    expect(await world.run(later.contentRouting.get(key))).to.deep.equal(Uint8Array.of(1))
  })

  it('does not cut off another router\'s providers while it is offline, and warns', async () => {
    const world = await World.create(3, { servers: 1 })
    const [{ peerId }] = world.servers
    const slow = () => ({
      async * findProviders () {
        await new Promise(resolve => world.network.clock.after(10 * SECOND, resolve))
        yield { id: peerId, multiaddrs: [] }
      }
    })
    const node = await add(world, { init: { bootstrap: ['198.18.99.1:9'] }, contentRouters: [slow] })
    const warnings = []

    node.services.kademlia.addEventListener('warning', ({ detail }) => warnings.push(detail.name))
    expect(await world.run(all(node.contentRouting.findProviders(cid)))).to.have.length(1)
    expect(warnings).to.deep.equal(['NoPeersError'])
  })

  it('fails a search for providers that nobody answers, where it is the only router', async () => {
    const world = await World.create(3, { servers: 1 })
    const node = await add(world, { init: { bootstrap: ['198.18.99.1:9'] } })

    expect((await world.failure(all(node.contentRouting.findProviders(cid)))).name).to.equal('NoPeersError')
  })

  it('lets calls made at the start wait for a server that libp2p is about to dial', async () => {
    const world = await World.create(4, { servers: 2 })
    const provider = installIpns(await add(world))
    await world.run(provider.contentRouting.provide(cid))

    const node = installIpns(await add(world, { host: world.network.addHost({ nat: 'port-restricted' }), init: { bootstrap: [] } }))
    const calls = Promise.all([all(node.contentRouting.findProviders(cid)), node.contentRouting.put(key, Uint8Array.of(1))])
    calls.catch(() => {})

    await world.advance(SECOND)
    await world.run(node.dial(multiaddr(`/ip4/${provider.host.ip}/udp/4000`)))
    expect((await world.run(calls))[0]).to.have.length(1)
    expect(await world.run(provider.contentRouting.get(key))).to.deep.equal(Uint8Array.of(1))
  })

  it('names our transport first and then the public addresses, whatever their order and length', async () => {
    const world = await World.create(5, { servers: 2 })
    const long = `/dns4/${'a'.repeat(600)}/tcp/1`
    const announce = [...times(16, n => `/ip4/10.0.0.${n}/tcp/1`), ...times(16, n => `/ip4/10.0.0.${n}/udp/1`), long, ...times(16, n => `/ip4/11.0.0.${n}/tcp/1`), '/ip4/11.0.0.1/udp/1']

    expect(await named(world, await add(world, { addresses: { announce } }), await add(world)))
      .to.deep.equal(['/ip4/11.0.0.1/udp/1', ...times(15, n => `/ip4/11.0.0.${n}/tcp/1`)])
  })

  it('drops the local addresses that a global provider names, and still dials it', async () => {
    const world = await World.create(6, { servers: 2 })
    const announce = ['/ip4/10.9.9.9/udp/5000', '/ip4/127.0.0.1/tcp/22', '/ip4/169.254.1.1/tcp/80', '/ip6/::ffff:10.9.9.9/tcp/1', '/ip6/fd00::1/udp/1', '/dns4/inside.example/udp/1', '/dns/localhost/tcp/1', '/unix/socket']
    const behindNat = async options => add(world, { host: world.network.addHost({ nat: 'port-restricted' }), ...options })
    const [provider, seeker] = [await behindNat({ addresses: { announce } }), await behindNat()]

    expect((await named(world, provider, seeker)).filter(address => !address.includes(provider.host.nat.ip))).to.deep.equal([])
    expect((await world.run(seeker.dial(provider.peerId))).status).to.equal('open')
  })

  it('keeps private addresses in a network that is private', async () => {
    const world = await World.create(7, { servers: 0 })
    const lan = world.network.addNat({ kind: 'port-restricted' })
    const provider = await add(world, { host: lan.addHost() })
    const seeker = await add(world, { host: lan.addHost(), init: { bootstrap: [`${provider.host.ip}:4000`] } })

    expect(await named(world, provider, seeker)).to.deep.equal([`/ip4/${provider.host.ip}/udp/4000`])
  })

  for (const nat of ['port-restricted', 'symmetric']) {
    it(`lets libp2p dial a provider behind a ${nat} NAT whose only public address is another transport's`, async () => {
      const world = await World.create(8)
      const provider = await add(world, { host: world.network.addHost({ nat }), addresses: { appendAnnounce: ['/ip4/11.0.0.1/tcp/1'] } })
      const seeker = await add(world, { host: world.network.addHost({ nat: 'port-restricted' }) })

      expect(await named(world, provider, seeker)).to.have.length(2)
      expect((await world.run(seeker.dial(provider.peerId))).status).to.equal('open')
    })
  }
})
