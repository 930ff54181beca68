import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { expect } from 'aegir/chai'
import { createLibp2p } from 'libp2p'
import { createNode, datagrams, kademlia, tesseras, udp, udpEndpoint } from '../../src/index.ts'
import { createNetwork } from '../../src/testing/index.ts'

const listen = ['127.0.0.1:0']

describe('a whole node', () => {
  let nodes

  beforeEach(() => { nodes = [] })
  afterEach(async () => { await Promise.all(nodes.map(async node => node.stop())) })

  async function keep (starting): Promise<any> {
    nodes.push(await starting)

    return nodes.at(-1)
  }

  async function silentAddress (): Promise<string> {
    const socket = createSocket('udp4').bind(0, '127.0.0.1')
    await once(socket, 'listening')
    nodes.push({ stop: () => socket.close() })

    return `127.0.0.1:${socket.address().port}`
  }

  /**
   * Three public nodes on a simulated network, and a way to add more
   */
  async function simulate (): Promise<any> {
    const network = createNetwork({ seed: 1, time: 'real', link: { delay: 1 } })
    const first = await keep(createNode({ platform: network.addHost().platform }))
    const add = async (host): Promise<any> => keep(createNode({ platform: host.platform, bootstrap: first.getMultiaddrs(), services: { ping: ping() } }))
    await add(network.addHost())
    await add(network.addHost())

    return { network, add }
  }

  for (const address of ['127.0.0.1:0', '[::1]:0', 'localhost:0']) {
    it(`stores, fetches and dials at once with two nodes on ${address}`, async () => {
      const a = await keep(createNode({ listen: [address] }))
      const b = await keep(createNode({ listen: [address], bootstrap: a.getMultiaddrs() }))

      expect((await a.services.kademlia.put('key', 'value')).replicas).to.be.at.least(1)
      expect((await b.services.kademlia.get('key')).map(({ value }) => Buffer.from(value).toString())).to.deep.equal(['value'])
      expect((await a.dial(b.peerId)).remotePeer.equals(b.peerId)).to.equal(true)
      expect([a, b].map(node => node.services.natDetector.state)).to.deep.equal(['global', 'global'])
    })
  }

  it('is reachable by its ID even with no listen address', async () => {
    const server = await keep(createNode({ listen }))
    const [a, b] = [await keep(createNode({ listen: [], bootstrap: server.getMultiaddrs() })), await keep(createNode({ listen: [], bootstrap: server.getMultiaddrs() }))]

    expect((await a.services.nodeManager.dial(b.peerId)).remotePeer.equals(b.peerId)).to.equal(true)
    expect(server.services.nodeGraph.count()).to.equal(0)
  })

  it('resolves when no bootstrap node answers, and says so in an event that can still be heard', async () => {
    const address = await silentAddress()
    const node = await keep(createNode({ listen, bootstrap: [address], nodeManager: { joinTimeout: 200 } }))
    const [{ detail }] = await once(node.services.nodeManager, 'offline')

    expect(detail.message).to.contain('no bootstrap node answered').and.contain(address)
  })

  it('keeps TCP working while all UDP is dropped', async () => {
    const stack = { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] }, transports: [tcp()], connectionEncrypters: [noise()], streamMuxers: [yamux()] }
    const plain = await keep(createLibp2p({ ...stack, services: { ping: ping() } }))
    const host = createNetwork({ time: 'real' }).addHost()
    host.link.cut()

    const node = await keep(createLibp2p({
      ...stack,
      transports: [tcp(), udp()],
      services: { ping: ping(), ...tesseras({ platform: host.platform, bootstrap: ['198.19.0.1:4000'], nodeManager: { joinTimeout: 200 } }) }
    }))

    await expect(node.services.nodeManager.joined()).to.eventually.be.rejectedWith(/is UDP blocked/)
    expect(await node.services.ping.ping(plain.getMultiaddrs())).to.be.a('number')
    expect(await plain.services.ping.ping(node.getMultiaddrs())).to.be.a('number')
  })

  it('has one libp2p connection at each end behind one public address, while LAN and relay race', async () => {
    const { network, add } = await simulate()

    for (const hairpin of [true, false]) {
      const nat = network.addNat({ hairpin })
      const [a, b] = [await add(nat.addHost({ firewall: true })), await add(nat.addNat().addHost())]
      await a.services.ping.ping(b.peerId)
      await b.services.ping.ping(a.peerId)

      expect([a.getConnections(b.peerId).length, b.getConnections(a.peerId).length]).to.deep.equal([1, 1])
    }
  })

  it('shows the peer\'s own outside address on a relayed connection, and announces none that strangers cannot use', async () => {
    const { network, add } = await simulate()
    const hosts = ['symmetric', 'symmetric', 'port-restricted'].map(nat => network.addHost({ nat }))
    const [a, b, cone] = [await add(hosts[0]), await add(hosts[1]), await add(hosts[2])]
    await a.services.ping.ping(b.peerId)
    await Promise.all([a, cone].map(async node => node.services.natDetector.detect()))

    expect(a.services.udpEndpoint.getPath(b.peerId).type).to.equal('relayed')
    expect(String(a.getConnections(b.peerId)[0].remoteAddr)).to.contain(`/ip4/${hosts[1].nat.ip}/`)
    expect(String(b.getConnections(a.peerId)[0].remoteAddr)).to.contain(`/ip4/${hosts[0].nat.ip}/`)
    expect(String(cone.services.natDetector.getReports()[0].observed)).to.contain(`/ip4/${hosts[2].nat.ip}/`)
    expect(String(cone.getMultiaddrs())).not.to.contain(hosts[2].nat.ip)
    expect(String(a.getMultiaddrs())).not.to.contain(hosts[0].nat.ip)
  })

  it('can be composed from fewer services, in any order, and names one that is missing', async () => {
    const small = async (): Promise<any> => keep(createLibp2p({ addresses: { listen: ['/ip4/127.0.0.1/udp/0'] }, transports: [udp()], services: { datagrams: datagrams(), udpEndpoint: udpEndpoint() } }))
    const [a, b] = [await small(), await small()]
    const arrival = once(b.services.datagrams, 'datagram')
    await a.services.datagrams.send(b.peerId, 'hello', { addresses: b.getMultiaddrs() })

    expect((await arrival)[0].detail.from.equals(a.peerId)).to.equal(true)
    await expect(createLibp2p({ services: { udpEndpoint: udpEndpoint(), kademlia: kademlia() } })).to.eventually.be.rejectedWith(/node-manager/)
  })

  it('refuses, by name, what cannot work', async () => {
    const refusals = [
      [{ privateKey: await generateKeyPair('secp256k1') }, /must be an Ed25519 key, got secp256k1/],
      [{ bootstraps: [] }, /createNode has no option "bootstraps"/],
      [{ bootstrap: ['nowhere'] }, /bootstrap\[0\] must be host:port/],
      [{ listen: ['/ip4/127.0.0.1/tcp/0'] }, /listen\[0\] must be host:port/],
      [{ nat: 'full' }, /nat must be one of unknown, global, nat, cone, symmetric/],
      [{ natProxy: { maxClients: 0 } }, /natProxy.maxClients must be a whole number from 1/],
      [{ seed: 'a', privateKey: await generateKeyPair('Ed25519') }, /privateKey or seed, not both/]
    ]

    for (const [init, message] of refusals) {
      await expect(createNode({ listen, ...init })).to.eventually.be.rejectedWith(message).with.property('name', 'InvalidParametersError')
    }

    await expect(createLibp2p({ connectionProtector: () => ({}), services: { ...tesseras() } })).to.eventually.be.rejectedWith(/set networkKey too/)
  })
})
