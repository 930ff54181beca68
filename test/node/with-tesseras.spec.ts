import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { identify } from '@libp2p/identify'
import { stop } from '@libp2p/interface'
import { kadDHT } from '@libp2p/kad-dht'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { createLibp2p } from 'libp2p'
import { rdp, tesseras, udp, udpEndpoint, withTesseras } from '../../src/index.ts'
import { createNetwork } from '../../src/testing/index.ts'

const overTcp = (): any => ({ addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] }, transports: [tcp()], connectionEncrypters: [noise()], streamMuxers: [yamux()] })

function deepFreeze (value): any {
  if (typeof value === 'object') {
    Object.values(Object.freeze(value)).forEach(deepFreeze)
  }

  return value
}

describe('withTesseras()', () => {
  let network, nodes

  beforeEach(() => {
    network = createNetwork({ seed: 1, crypto: 'modelled', time: 'real', link: { delay: 1 } })
    nodes = []
  })

  afterEach(async () => { await stop(...nodes) })

  async function start (options): Promise<any> {
    nodes.push(await createLibp2p(options))

    return nodes.at(-1)
  }

  const onNewHost = (init = {}): any => ({ platform: network.addHost().platform, ...init })

  async function startServer (init = {}): Promise<string[]> {
    const { platform, ip } = network.addHost()
    await start(withTesseras({ addresses: { listen: ['/ip4/0.0.0.0/udp/4000'] } }, { platform, ...init }))

    return [`${ip}:4000`]
  }

  it('makes a whole node from nothing, content routing included', async () => {
    const bootstrap = await startServer()
    const node = await start(withTesseras(undefined, onNewHost({ bootstrap })))
    await node.services.dtun.ready()
    await node.contentRouting.provide(node.peerId.toCID())

    expect((await node.dial(nodes[0].peerId)).encryption).to.equal('native')
    expect(withTesseras().addresses.listen).to.include('/ip4/0.0.0.0/udp/0')
  })

  it('keeps what the user has set, and changes neither argument', () => {
    const addressSorter = (): 0 => 0
    const options = deepFreeze({
      ...overTcp(),
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/udp/0/quic-v1'], noAnnounce: ['/ip4/127.0.0.1/tcp/1'] },
      services: { identify: identify() },
      connectionManager: { maxConnections: 7, addressSorter },
      keychain: { pass: 'for Helia' }
    })
    const result: any = withTesseras(options, Object.freeze(onNewHost()))

    expect(result.addresses).to.deep.equal({ ...options.addresses, listen: [...options.addresses.listen, '/ip4/0.0.0.0/udp/0'] })
    expect(result.transports).to.deep.equal([...options.transports, udp()])
    expect(result.services).to.include(options.services)
    expect(result.connectionManager).to.deep.equal(options.connectionManager)
    expect(result).to.include({ keychain: options.keychain, streamMuxers: options.streamMuxers })
  })

  for (const [what, earlier] of [
    ['udp() and tesseras()', init => ({ addresses: { listen: ['/ip4/0.0.0.0/udp/0'] }, transports: [udp()], services: tesseras(init) })],
    ['its own result', init => withTesseras({}, init)]
  ] as const) {
    it(`adds nothing twice to ${what}, and applies both sets of options`, async () => {
      const bootstrap = await startServer({ networkKey: 'a secret of the two nodes, long enough' })
      const options = withTesseras(earlier(onNewHost({ udpEndpoint: { networkKey: 'a secret of the two nodes, long enough' } })), { bootstrap, udpEndpoint: {}, platform: undefined })
      const node = await start(options)
      await node.services.nodeManager.joined()
      await node.contentRouting.provide(node.peerId.toCID())

      expect(options.addresses.listen).to.deep.equal(['/ip4/0.0.0.0/udp/0'])
    })
  }

  it('lets a later option take a service away', () => {
    expect(withTesseras({ services: tesseras({ v0: true }) }, { v0: false }).services).to.not.have.property('v0Bridge')
  })

  it('keeps a service of ours that the user made, and builds ours before those that need them', async () => {
    let made
    const node = await start(withTesseras({ services: { mine: ({ kademlia }) => ({ kademlia }), rdp: components => (made = rdp()(components)) } }, onNewHost()))

    expect(node.services.rdp).to.equal(made)
    expect(node.services.mine.kademlia).to.equal(node.services.kademlia)
  })

  it('names the key under which another service clashes with ours', async () => {
    await expect(createLibp2p(withTesseras({ services: { identify: identify(), ping: ping(), kademlia: kadDHT() } }, onNewHost()))).to.be.rejectedWith('needs the key "kademlia"')
  })

  for (const [options, init, message] of [
    [null, {}, 'the first argument of withTesseras must be an object'],
    [{ bootstrap: [] }, {}, 'takes bootstrap in its second argument'],
    [{}, { boostrap: [] }, 'withTesseras has no option "boostrap"'],
    [{ config: 'merge' }, {}, 'libp2pDefaults'],
    [{ addresses: { listen: ['0.0.0.0:4000'] } }, {}, 'addresses.listen[0] must be a multiaddr'],
    [{ transports: tcp() }, {}, 'transports must be an array'],
    [{ services: { udpEndpoint: udpEndpoint() } }, { networkKey: 'secret' }, 'cannot apply its option networkKey']
  ] as any) {
    it(`refuses bad input: ${message}`, () => {
      expect(() => withTesseras(options, init)).to.throw(message).with.property('name', 'InvalidParametersError')
    })
  }

  it('sorts our addresses first, and the rest as libp2p does', () => {
    const sorted = ['/ip4/198.18.0.1/udp/1', '/ip4/127.0.0.1/udp/1', '/ip4/8.0.0.1/tcp/1', '/ip4/8.0.0.1/udp/1/quic-v1', '/ip4/10.0.0.1/tcp/1', '/ip4/127.0.0.1/tcp/1']
    const addresses = sorted.map(address => ({ multiaddr: multiaddr(address), isCertified: false })).reverse()

    expect(addresses.sort(withTesseras().connectionManager.addressSorter).map(({ multiaddr }) => String(multiaddr))).to.deep.equal(sorted)
  })

  describe('its connection monitor', () => {
    it('pings over TCP with the user\'s settings, and never over udp()', async () => {
      const [overUdp] = await startServer()
      const stock = await start(overTcp())
      const node = await start(withTesseras({ ...overTcp(), connectionMonitor: { pingInterval: 5, protocolPrefix: 'mine' } }, onNewHost()))
      const pinged = []
      const thrice = Promise.withResolvers<void>()

      function echo (stream, connection): void {
        stream.addEventListener('message', ({ data }) => stream.send(data))

        if (pinged.push(connection.encryption) === 3) {
          thrice.resolve()
        }
      }

      await Promise.all([nodes[0], stock].map(async peer => peer.handle('/mine/ping/1.0.0', echo)))
      await node.dial(multiaddr(`/ip4/${overUdp.replace(':', '/udp/')}`))
      const connection = await node.dial(stock.getMultiaddrs())
      await thrice.promise

      expect(pinged).to.deep.equal(['/noise', '/noise', '/noise'])
      expect(connection.rtt).to.be.a('number')
    })

    it('aborts a TCP connection that has fallen silent', async () => {
      const stock = await start(overTcp())
      const sockets = []
      const middle = createServer(near => {
        const far = connect(Number(stock.getMultiaddrs()[0].getComponents()[1].value), '127.0.0.1')
        sockets.push(near.on('error', () => {}), far.on('error', () => {}))
        near.pipe(far).pipe(near)
      }).listen(0, '127.0.0.1')
      await once(middle, 'listening')
      const node = await start(withTesseras({ ...overTcp(), connectionMonitor: { pingInterval: 20, pingTimeout: { minTimeout: 50, maxTimeout: 50 } } }, onNewHost()))
      const connection = await node.dial(multiaddr(`/ip4/127.0.0.1/tcp/${(middle.address() as any).port}`))

      sockets.forEach(socket => socket.unpipe())
      const [{ error }] = await once(connection, 'close')
      sockets.forEach(socket => socket.destroy())
      middle.close()

      expect(error.name).to.equal('TimeoutError')
    })

    it('follows the settings of a second call, and otherwise keeps those of the first', async () => {
      const first = withTesseras({ ...overTcp(), connectionMonitor: { pingInterval: 5, protocolPrefix: 'first' } }, onNewHost())
      const stock = await start(overTcp())
      const pinged = Promise.withResolvers<string>()

      expect(withTesseras(first).services).to.have.property('connectionMonitor')
      expect(withTesseras({ ...first, connectionMonitor: { enabled: false } }).services).to.not.have.property('connectionMonitor')

      await stock.handle(['/first/ping/1.0.0', '/second/ping/1.0.0'], stream => { pinged.resolve(stream.protocol) })
      await (await start(withTesseras({ ...first, connectionMonitor: { pingInterval: 5, protocolPrefix: 'second' } }))).dial(stock.getMultiaddrs())
      expect(await pinged.promise).to.equal('/second/ping/1.0.0')
    })

    it('is absent if the user has turned libp2p\'s off', () => {
      expect(withTesseras({ connectionMonitor: { enabled: false } }).services).to.not.have.property('connectionMonitor')
    })
  })
})
