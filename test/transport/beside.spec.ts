import { identify } from '@libp2p/identify'
import { transportSymbol } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { sleep } from '../../src/base/async.ts'
import { failure, readAll } from '../rdp/nodes.ts'
import { PROTOCOL, Stacks } from './stacks.ts'

/**
 * Stands for a stock transport: it takes the addresses that match, notes what it is asked, and connects to nothing
 */
function otherTransport (pattern: RegExp, note: (address: string) => void, listening: string[] = []): () => any {
  const filter = (addresses): any[] => addresses.filter(address => pattern.test(String(address)))

  return () => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'other',
    dialFilter: filter,
    listenFilter: filter,
    dial: async address => {
      note(String(address))
      throw new Error('the other transport was asked')
    },
    createListener: () => Object.assign(new EventTarget(), {
      listen: async address => { note(String(address)) },
      getAddrs: () => listening.map(address => multiaddr(address)),
      updateAnnounceAddrs: () => {},
      close: async () => {}
    })
  })
}

describe('udp() among libp2p\'s other parts', () => {
  let stacks: Stacks

  beforeEach(() => { stacks = new Stacks() })
  afterEach(async () => { await stacks.stop() })

  it('is tried before the private TCP addresses that identify has told of', async () => {
    const server = await stacks.add()
    const bootstrap = server.getMultiaddrs()
    await stacks.add({}, { bootstrap })

    const asked = []
    const overTcp = '/ip4/192.168.1.2/tcp/4000'
    const addNatted = async (): Promise<any> => stacks.add({
      addresses: { listen: [overTcp] },
      transports: [otherTransport(/tcp/, address => asked.push(address), [overTcp])],
      services: { identify: identify() }
    }, { bootstrap }, stacks.network.addHost({ nat: 'port-restricted' }))
    const [a, b] = [await addNatted(), await addNatted()]
    await stacks.run(b.services.dtun.ready())
    await stacks.run(a.dial(b.peerId))
    await stacks.network.advance(1000)
    await stacks.run(a.hangUp(b.peerId))
    asked.length = 0

    // libp2p prefers what the peer has signed to the address that it last dialled
    expect((await a.peerStore.get(b.peerId)).addresses.map(({ multiaddr }) => String(multiaddr))).to.include(overTcp)
    expect((await stacks.run(a.dial(b.peerId))).encryption).to.equal('native')
    expect(asked).to.be.empty()
  })

  it('leaves TCP a part of libp2p\'s 10 s when UDP is blocked, and still tries each address', async () => {
    const times = []
    const a = await stacks.add({ transports: [otherTransport(/tcp/, () => times.push(stacks.network.now))] })
    const b = await stacks.add()
    const at = (address: string): any => multiaddr(`${address}/p2p/${b.peerId}`)
    const silent = [1, 2, 3, 4, 5].map(port => at(`/ip4/${b.host.ip}/udp/${port}`))
    const start = stacks.network.now

    await stacks.run(failure(a.dial([...silent, at(`/ip4/${b.host.ip}/tcp/1`)])))

    expect(times[0] - start).to.be.below(9000)
    expect((await stacks.run(a.dial([...silent, ...b.getMultiaddrs()]))).status).to.equal('open')
  })

  it('gives a retry its full time, at any address that has just failed', async () => {
    const a = await stacks.add({ transports: [otherTransport(/tcp/, () => {})] })
    const b = await stacks.add()
    const brief = []

    for (const port of [1, 2, 2]) {
      const { message } = await stacks.run(failure(a.dial(multiaddr(`/ip4/${b.host.ip}/udp/${port}/p2p/${b.peerId}`))))
      brief.push(message.includes('within 500 ms'))
    }

    expect(brief).to.deep.equal([false, true, false])
  })

  it('names inboundConnectionThreshold to a dialer that it refuses', async () => {
    const b = await stacks.add({ connectionManager: { inboundConnectionThreshold: 1 } })
    const a = await stacks.add()
    await b.handle(PROTOCOL, () => {})

    const outcomes = await stacks.run(async () => {
      const connections = await Promise.all([await a.dial(b.getMultiaddrs()), a.dial(b.getMultiaddrs(), { force: true }), a.dial(b.getMultiaddrs(), { force: true })])

      return Promise.allSettled(connections.slice(1).map(async connection => connection.newStream(PROTOCOL)))
    })

    expect(outcomes[0].reason.message).to.include('inboundConnectionThreshold')
  })

  it('does not blame a limit for the reset of a connection that was accepted', async () => {
    const [a, b] = [await stacks.add(), await stacks.add()]
    await stacks.openStream(a, b)
    const closed = new Promise<any>(resolve => a.getConnections()[0].addEventListener('close', resolve))
    await stacks.run(async () => b.services.rdp.stop())

    expect((await stacks.run(closed)).error.message).to.not.include('inboundConnectionThreshold')
  })

  it('loses no early bytes to metrics, which listen before the muxer does', async () => {
    const ignore = new Proxy(() => {}, { get: (_, key) => typeof key === 'symbol' || key === 'then' ? undefined : ignore, apply: () => ignore })
    const metrics = new Proxy({
      trackMultiaddrConnection: connection => connection.addEventListener('message', () => {}),
      traceFunction: (_, work) => work,
      start: undefined
    }, { get: (own, key) => key in own || typeof key === 'symbol' ? own[key] : ignore })
    const a = await stacks.add()
    const b = await stacks.add({ metrics: () => metrics, connectionGater: { denyInboundEncryptedConnection: async () => sleep(stacks.network.clock, 100) } })
    const [near, far] = await stacks.openStream(a, b)
    near.send(Uint8Array.of(1))

    expect((await stacks.run(Promise.all([readAll(far), near.close()])))[0]).to.equalBytes([1])
  })

  it('dials for a service that is starting', async () => {
    const b = await stacks.add()
    const eager = ({ connectionManager }): any => ({ start () {}, stop () {}, afterStart: async () => connectionManager.openConnection(b.getMultiaddrs()) })

    expect((await stacks.add({ services: { eager } })).getConnections()).to.have.lengthOf(1)
  })

  it('lets a connection protector talk before there is a muxer', async () => {
    const connectionProtector = (): any => ({
      protect: async connection => {
        connection.send(Uint8Array.of(7))
        const { data } = await new Promise<any>(resolve => connection.addEventListener('message', resolve, { once: true }))
        connection.unshift(data.sublist(1))

        return connection
      }
    })
    const add = async (): Promise<any> => stacks.add({ connectionProtector }, { networkKey: 'a secret of the two nodes, long enough' })
    const [near] = await stacks.openStream(await add(), await add())

    expect(near.status).to.equal('open')
  })

  it('announces no connection that closed while the gater was thinking', async () => {
    const a = await stacks.add()
    const b = await stacks.add({ connectionGater: { denyInboundEncryptedConnection: async () => sleep(stacks.network.clock, 500) } })
    const opened = []
    b.addEventListener('connection:open', ({ detail }) => opened.push(detail.status))

    const connection = await stacks.run(a.dial(b.getMultiaddrs()))
    await stacks.network.advance(100)
    connection.abort(new Error('enough'))
    await stacks.network.advance(1000)

    expect(opened).to.be.empty()
  })

  it('carries streams when both ends dial at once and one is no initiator, as dcutr has it', async () => {
    const [a, b] = [await stacks.add(), await stacks.add()]
    await Promise.all([a, b].map(async node => node.handle(PROTOCOL, () => {})))

    const connections = await stacks.run(Promise.all([a.dial(b.getMultiaddrs(), { force: true, initiator: false }), b.dial(a.getMultiaddrs(), { force: true })]))
    const streams = await stacks.run(Promise.all(connections.map(async connection => connection.newStream(PROTOCOL))))

    expect(streams.map(({ status }) => status)).to.deep.equal(['open', 'open'])
  })

  describe('with a circuit relay at a UDP address', () => {
    const BY_ID = /^\/p2p\/\w+\/p2p-circuit/
    let relay, circuit, asked

    beforeEach(async () => {
      relay = await stacks.add()
      circuit = `${relay.getMultiaddrs()[0]}/p2p-circuit`
      asked = []
    })

    const transports = (): any[] => [otherTransport(BY_ID, address => asked.push(address))]

    it('connects to the relay, and hands the relay\'s transport an address that it can dial', async () => {
      const [a, b] = [await stacks.add({ transports: transports() }), await stacks.add()]
      await stacks.run(failure(a.dial(multiaddr(`${circuit}/p2p/${b.peerId}`))))

      expect(asked).to.deep.equal([`/p2p/${relay.peerId}/p2p-circuit/p2p/${b.peerId}`])
      expect(a.getConnections(relay.peerId)).to.have.lengthOf(1)
    })

    it('does the same for a listen address', async () => {
      const a = await stacks.add({ addresses: { listen: [circuit] }, transports: transports() })

      expect(asked).to.deep.equal([`/p2p/${relay.peerId}/p2p-circuit`])
      expect(a.getConnections(relay.peerId)).to.have.lengthOf(1)
    })

    it('calls the address undialable without that transport', async () => {
      const a = await stacks.add()

      expect(await a.isDialable(multiaddr(`${circuit}/p2p/${relay.peerId}`))).to.be.false()
    })
  })
})
