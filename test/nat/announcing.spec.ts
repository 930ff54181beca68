/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { identify } from '@libp2p/identify'
import { kadDHT } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { libp2pNodes } from '../helpers/libp2p.ts'
import { SECOND, World } from '../helpers/network.ts'

// libp2p counts the simulator's usual range as private
const PUBLIC = '11.0.0.2'
const announced = (node, ip = PUBLIC) => node.getMultiaddrs().map(address => String(address.decapsulateCode(421))).filter(address => address.includes(`/${ip}/`))

describe('what libp2p is told of our addresses', () => {
  const add = libp2pNodes()

  async function detected (world, host, options = {}) {
    const node = await add(world, { host, ...options })
    await world.run(node.services.natDetector.detect())

    return node
  }

  /**
   * What libp2p does a second after a change, by a timer of its own
   */
  async function publishSelf (world, node) {
    await node.peerStore.patch(node.peerId, { multiaddrs: node.getMultiaddrs() })
    await world.advance(SECOND)
  }

  for (const [where, hostIn, mode] of [
    ['on a public host', network => network.addHost({ ip: PUBLIC }), 'server'],
    ['behind a full cone', network => network.addNat({ kind: 'full-cone', ip: PUBLIC }).addHost(), 'server'],
    ['behind a port-restricted NAT', network => network.addNat({ kind: 'port-restricted', ip: PUBLIC }).addHost(), 'client'],
    ['on a public host behind a firewall', network => network.addHost({ ip: PUBLIC, firewall: true }), 'client']
  ]) {
    it(`makes kad-dht a ${mode} ${where}`, async () => {
      const world = await World.create(1)
      const node = await detected(world, hostIn(world.network), { services: { identify: identify(), ping: ping(), dht: kadDHT() } })

      await publishSelf(world, node)
      expect(announced(node)).to.have.length(mode === 'server' ? 1 : 0)
      expect(node.services.dht.getMode()).to.equal(mode)
    })
  }

  it('has a first node\'s public address, which nobody can confirm', async () => {
    const world = await World.create(2, { servers: 0 })

    expect(announced(await detected(world, world.network.addHost({ ip: PUBLIC })))).to.have.length(1)
  })

  it('leaves out an untested IPv6 address once IPv4 is known to be closed', async () => {
    const world = await World.create(3)
    const node = await detected(world, world.network.addHost({ ip: [PUBLIC, '2a00::2'], firewall: true }), { listen: ['/ip6/::/udp/4000'] })

    expect(announced(node, '2a00::2')).to.deep.equal([])
  })

  it('does not vouch for a TCP mapping on the same outside IP', async () => {
    const world = await World.create(4)
    const host = world.network.addNat({ kind: 'full-cone', ip: PUBLIC }).addHost()
    const upnp = ({ addressManager }) => ({ start: () => addressManager.addPublicAddressMapping(host.ip, 4001, PUBLIC, 4001, 'tcp'), stop () {} })
    const node = await detected(world, host, { services: { upnp }, addresses: { appendAnnounce: [`/ip4/${host.ip}/tcp/4001`] } })
    const mapping = node.addressManager.getAddressesWithMetadata().find(({ type }) => type === 'ip-mapping')

    expect(announced(node)).to.deep.equal([`/ip4/${PUBLIC}/udp/4000`])
    // autoNAT tests only what has expired
    expect(mapping.expires).to.be.at.most(Date.now())
  })

  it('takes back a NAT\'s address that autoNAT confirmed, since a dial by ID gets through any NAT', async () => {
    const world = await World.create(5)
    const node = await detected(world, world.network.addNat({ kind: 'port-restricted', ip: PUBLIC }).addHost())

    node.addressManager.confirmObservedAddr(multiaddr(`/ip4/${PUBLIC}/udp/4000`), { type: 'observed' })
    node.addressManager.confirmObservedAddr(multiaddr(`/ip4/${PUBLIC}/tcp/4000`), { type: 'observed' })
    await publishSelf(world, node)
    expect(announced(node)).to.deep.equal([`/ip4/${PUBLIC}/tcp/4000`])
  })
})
