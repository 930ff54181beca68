import { once } from 'node:events'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { stop } from '@libp2p/interface'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { noise } from '@libp2p/noise'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { createLibp2p } from 'libp2p'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { LIBP2P_PORT } from '../../src/rdp/ports.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { udp } from '../../src/transport/index.ts'
import { toNodeId } from '../../src/wire/id.ts'
import { failure, readAll } from '../rdp/nodes.ts'
import type { RDPService } from '../../src/rdp/service.ts'
import type { Host, SimulatedNetwork } from '../../src/testing/index.ts'
import type { Libp2p, Stream } from '@libp2p/interface'

const PROTOCOL = '/test/1.0.0'

describe('udp()', () => {
  let nodes: Libp2p[] = []

  afterEach(async () => {
    await stop(...nodes)
    nodes = []
  })

  /**
   * On a simulated host if one is given, and otherwise on loopback
   */
  async function createNode (init: any = {}, host?: Host): Promise<Libp2p<any>> {
    const node = await createLibp2p({
      // libp2p shows a public address only if it is announced or confirmed
      addresses: host == null ? { listen: ['/ip4/127.0.0.1/udp/0'] } : { listen: ['/ip4/0.0.0.0/udp/4000'], announce: [`/ip4/${host.ip}/udp/4000`] },
      transports: [udp()],
      connectionMonitor: { enabled: false },
      ...init,
      services: { udpEndpoint: udpEndpoint({ platform: host?.platform }), rdp: rdp(), ...init.services }
    })

    nodes.push(node)

    return node
  }

  async function openStream (from: Libp2p, to: Libp2p): Promise<[Stream, Stream]> {
    const accepted = Promise.withResolvers<Stream>()

    await to.handle(PROTOCOL, stream => { accepted.resolve(stream) })

    return Promise.all([from.dialProtocol(to.getMultiaddrs(), PROTOCOL), accepted.promise])
  }

  /**
   * libp2p's own timers stay real, and so never fire in the moment that this takes
   */
  async function simulated (init: any = {}): Promise<{ network: SimulatedNetwork, hosts: Host[], a: Libp2p, b: Libp2p }> {
    const network = createNetwork({ crypto: 'modelled', link: { delay: 25, bandwidth: 100e6 } })
    const hosts = [network.addHost(), network.addHost()]
    const [a, b] = await network.run(Promise.all(hosts.map(async host => createNode(init, host))))

    nodes = [{ start: () => {}, stop: async () => network.run(stop(a, b)) } as any]

    return { network, hosts, a, b }
  }

  it('dials a known address and ID in one round trip', async () => {
    const { network, a, b } = await simulated()
    const start = network.now
    const connection = await network.run(a.dial(b.getMultiaddrs()))

    expect(network.now - start).to.be.within(50, 51)
    expect(connection).to.include({ encryption: 'native', multiplexer: '/yamux/1.0.0' })
    expect(connection.remoteAddr.equals(b.getMultiaddrs()[0])).to.be.true()
  })

  it('dials an address that names no ID, from a node that does not listen', async () => {
    const [a, b] = await Promise.all([createNode({ addresses: { listen: [] } }), createNode()])
    const connection = await a.dial(b.getMultiaddrs()[0].decapsulateCode(421))

    expect(connection.remotePeer.equals(b.peerId)).to.be.true()
  })

  it('fails a dial to the wrong ID', async () => {
    const { network, a, b } = await simulated()
    const stranger = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
    const err = await network.run(failure(a.dial(b.getMultiaddrs()[0].decapsulateCode(421).encapsulate(`/p2p/${stranger}`))))

    expect(err).to.include({ name: 'PeerUnreachableError', step: 'wrong-peer' })
    expect([a.getConnections(), b.getConnections()]).to.deep.equal([[], []])
  })

  it('leaves QUIC and TCP addresses to other transports', async () => {
    const node = await createNode()

    expect(await node.isDialable(multiaddr('/ip4/127.0.0.1/udp/4000'))).to.be.true()
    expect(await node.isDialable([multiaddr('/ip4/127.0.0.1/udp/4000/quic-v1'), multiaddr('/ip4/127.0.0.1/tcp/4000')])).to.be.false()
  })

  it('listens without the rdp service, and says why it cannot dial', async () => {
    const b = await createNode()
    const a = await createLibp2p({ addresses: { listen: ['/ip4/127.0.0.1/udp/0'] }, transports: [udp()], services: { udpEndpoint: udpEndpoint() } })
    nodes.push(a)

    expect(a.getMultiaddrs()).to.have.lengthOf(1)
    await expect(a.dial(b.getMultiaddrs())).to.be.rejectedWith('without the rdp service')
  })

  for (const [what, init] of [
    ['the connection gater', { connectionGater: { denyInboundUpgradedConnection: () => true } }],
    ['the connection limit', { connectionManager: { maxConnections: 1 } }]
  ] as const) {
    it(`honours ${what}`, async () => {
      const [a, b, other] = await Promise.all([createNode(), createNode(init), createNode()])

      await b.handle(PROTOCOL, () => {})
      await b.dial(other.getMultiaddrs())
      await expect(a.dialProtocol(b.getMultiaddrs(), PROTOCOL)).to.be.rejected()

      expect(b.getConnections(a.peerId)).to.be.empty()
      expect(b.services.rdp.status()).to.have.lengthOf(1)
    })
  }

  it('carries stock identify, ping and gossipsub', async () => {
    const services = { identify: identify(), ping: ping(), pubsub: gossipsub() }
    const [a, b] = await Promise.all([createNode({ services }), createNode({ services })])
    const ready = Promise.all([once(a as any, 'peer:identify'), once(a.services.pubsub, 'subscription-change')])

    b.services.pubsub.subscribe('news')
    await a.dial(b.getMultiaddrs())
    const [[identified]] = await ready

    expect(identified.detail.protocols).to.include('/ipfs/ping/1.0.0')
    expect(await a.services.ping.ping(b.peerId)).to.be.a('number')

    const [[message]] = await Promise.all([once(b.services.pubsub, 'message'), a.services.pubsub.publish('news', Uint8Array.of(1, 2, 3))])
    expect(message.detail.data).to.equalBytes([1, 2, 3])
  })

  it('runs beside tcp(), noise() and kadDHT(), and a peer without this package identifies it', async () => {
    const stack = (): any => ({
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      services: { identify: identify(), ping: ping(), dht: kadDHT({ clientMode: false, peerInfoMapper: passthroughMapper }) }
    })
    const both = await createNode({ ...stack(), addresses: { listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/udp/0'] }, transports: [tcp(), udp()] })
    const udpOnly = await createNode({ services: stack().services })
    const stock = await createLibp2p({ ...stack(), transports: [tcp()] })
    nodes.push(stock)

    const [[identified]] = await Promise.all([once(stock as any, 'peer:identify'), stock.dial(both.getMultiaddrs())])

    expect(identified.detail.signedPeerRecord.addresses.map(String)).to.have.members(both.getMultiaddrs().map(address => String(address.decapsulateCode(421))))
    expect(await udpOnly.services.ping.ping(both.getMultiaddrs())).to.be.a('number')
    expect(both.getConnections().map(connection => connection.encryption)).to.have.members(['/noise', 'native'])
  })

  it('a stream paused for 30 s makes the writer wait, loses nothing, and holds up no other', async () => {
    const { network, a, b } = await simulated()
    const [near, far] = await network.run(openStream(a, b))
    const [chunk, total] = [new Uint8Array(2 ** 16), 24 * 2 ** 20]
    let [written, received] = [0, 0]

    far.addEventListener('message', ({ data }) => { received += data.byteLength })

    const writing = (async () => {
      for (; written < total; written += chunk.length) {
        if (!near.send(chunk)) {
          await near.onDrain()
        }
      }

      await near.close()
    })()

    await network.advance(600)
    far.pause()
    await network.advance(30_000)

    expect(written - received).to.be.within(2 ** 18, 9 * 2 ** 20)
    expect((await network.run(a.dialProtocol(b.peerId, PROTOCOL))).status).to.equal('open')

    far.resume()
    await network.run(Promise.all([writing, once(far as any, 'end')]))
    expect(received).to.equal(total)
  })

  it('a paused stream keeps none of another stream\'s bytes alive', async () => {
    const { network, a, b } = await simulated()
    const [near, far] = await network.run(openStream(a, b))
    await b.unhandle(PROTOCOL)
    const [bulk, reader] = await network.run(openStream(a, b))
    const buffers = new Set<ArrayBuffer>()

    reader.addEventListener('message', () => {})
    far.pause()

    for (let i = 0; i < 50; i++) {
      bulk.send(new Uint8Array(1000))
      near.send(new Uint8Array(10))
      await network.advance(100)
    }

    far.addEventListener('message', ({ data }) => { [...data].forEach(({ buffer }) => buffers.add(buffer)) })
    far.resume()
    await network.advance(100)

    expect([...buffers].reduce((sum, { byteLength }) => sum + byteLength, 0)).to.equal(500)
  })

  it('gives every stream its turn beside one huge write', async () => {
    const { network, a, b } = await simulated()
    const received = [0, 0]
    let accepted = 0

    await b.handle(PROTOCOL, stream => {
      const index = accepted++
      stream.addEventListener('message', ({ data }) => { received[index] += data.byteLength })
    })

    const first = await network.run(a.dialProtocol(b.getMultiaddrs(), PROTOCOL))
    first.send(new Uint8Array(50e6))
    await network.advance(1000)

    const second = await network.run(a.dialProtocol(b.peerId, PROTOCOL), { limit: 200 })
    const before = received[0]
    second.send(new Uint8Array(50e6))
    await network.advance(1000)

    expect(received[1] / (received[0] - before)).to.be.within(0.5, 2)
    a.getConnections()[0].abort(new Error('enough'))
  })

  it('drops a peer that keeps pinging and never reads', async () => {
    const { network, hosts, a, b } = await simulated()
    const ping = [0, 2, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7]
    const pings = Uint8Array.from({ length: 12 * 120_000 }, (_, i) => ping[i % 12])
    const raw = await network.run((a.services.rdp as RDPService).open(toNodeId(b.peerId), LIBP2P_PORT, { hints: [{ host: hosts[1].ip, port: 4000 }] }))

    raw.send(pings)
    await network.advance(2000)

    expect(raw.status).to.equal('reset')
    expect(b.getConnections()).to.be.empty()
  })

  it('a stream resumes after sends fail for 10 s', async () => {
    const { network, hosts, a, b } = await simulated()
    const [near, far] = await network.run(openStream(a, b))
    const data = Buffer.from(network.random.bytes(2_000_000))
    const reading = readAll(far)

    near.send(data)
    await network.advance(100)
    hosts[0].failSends('ENETUNREACH', 10_000)
    await network.run(near.close())

    expect(data.equals(await network.run(reading))).to.be.true()
  })

  it('fails a stream whose peer vanishes, and never ends it cleanly', async () => {
    const { network, hosts, a, b } = await simulated()
    const [near] = await network.run(openStream(a, b))

    hosts[1].link.cut()

    expect(await network.run(failure(readAll(near)), { limit: 30_001 })).to.have.property('name', 'RDPBrokenError')
    expect(a.getConnections()).to.be.empty()
  })

  it('closes cleanly at the peer when a node stops, and dials again after a restart', async () => {
    const [a, b] = await Promise.all([createNode(), createNode()])
    const [near, far] = await openStream(a, b)
    const closed = once(b.getConnections()[0] as any, 'close')

    near.send(new Uint8Array(100_000))
    await a.stop()

    expect(await readAll(far)).to.have.lengthOf(100_000)
    expect((await closed)[0].error).to.be.undefined()

    await a.start()
    expect((await a.dialProtocol(b.getMultiaddrs(), PROTOCOL)).status).to.equal('open')
  })
})
