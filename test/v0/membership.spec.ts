import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { systemClock, systemNetwork, systemRandom } from '../../src/platform/node.ts'
import { toNodeId } from '../../src/wire/id.ts'
import { parseAddress } from '../../src/wire/multiaddr.ts'
import { MixedNetwork, texts } from './helpers.ts'
import { RustNode } from './rust-node.ts'

const ZERO = '00'.repeat(32)
const findNode = (id: string): Buffer => Buffer.from(`${id}00010000`, 'hex')

describe('the v0 bridge: membership', () => {
  for (const [where, state] of [[{}, 'global'], [{ nat: 'port-restricted' }, 'nat']] as const) {
    it(`finds itself ${state} with only a v0 node to ask, within six round trips`, async () => {
      const net = new MixedNetwork(1)
      const rust = await net.addRust()
      const ours = await net.addOurs(rust, {}, where)

      expect(net.network.now).to.be.at.most(6 * 40)
      expect(ours.natDetector.state).to.equal(state)
      expect(ours.v0Bridge.getPeers().map(({ id }) => toNodeId(id))).to.deep.equal([rust.id])

      await net.advance(60 * 60_000)
      expect([ours.natDetector.state, ours.nodeManager.status, net.forbidden]).to.deep.equal([state, 'online', []])
    })
  }

  it('takes back its guess when a node that can send probes shows up a firewall', async () => {
    const net = new MixedNetwork(2)
    const rust = await net.addRust()
    const walled = await net.addOurs(rust, {}, { firewall: true })
    expect(walled.natDetector.getReports()[0]).to.include({ state: 'global', provisional: true })

    await net.run(walled.nodeManager.join((await net.addOurs()).bootstrap))
    await net.advance(20_000)
    expect(walled.natDetector.state).not.to.equal('global')
  })

  it('answers Ping, FindNode and NatEcho without the bridge, and nothing more', async () => {
    const net = new MixedNetwork(3)
    const ours = await net.addOurs(undefined, { v0: false })
    await net.addOurs(ours, { v0: false })
    await net.run(ours.kademlia.put('key', 'value'))
    const rust = await net.addRust(ours)

    expect(rust.table.size).to.equal(2)
    expect(await net.run(rust.ask(0x41, ours.id, ours.at))).to.have.length(4)
    expect((await net.run(rust.ask(0x11, ZERO, ours.at))).readUInt16BE(6)).to.equal(rust.address.port)

    rust.put('theirs', 'value')
    rust.sendDatagram(ours.id, Buffer.from('hello'))
    expect(await net.run(rust.get('key'))).to.be.undefined()
    expect([await net.run(ours.kademlia.get('theirs')), ours.received, ours.nodeGraph.count()]).to.deep.equal([[], [], 1])
  })

  it('sends a v0 node no handshake, and says why it cannot open a stream', async () => {
    const net = new MixedNetwork(4)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust)
    await net.addOurs(ours)

    for (const addresses of [[], rust.bootstrap]) {
      expect((await net.failure(ours.rdp.connect(rust.id, 7, { addresses }))).message).to.contain('speaks only v0')
    }

    expect(net.forbidden).to.be.empty()
  })

  it('does not lead a node without the bridge to send a v0 node the extensions', async () => {
    const net = new MixedNetwork(8)
    const bridge = await net.addOurs()
    await net.addRust(bridge)
    const plain = await net.addOurs(bridge, { v0: false })

    expect(await net.failure(plain.nodeManager.findNode('11'.repeat(32)))).to.include({ name: 'NotFoundError' })
    expect(net.forbidden).to.be.empty()
  })

  it('is not held up by the dead nodes that a v0 node goes on naming', async () => {
    const net = new MixedNetwork(9)
    const rust = await net.addRust()

    for (let i = 0; i < 5; i++) {
      await (await net.addRust(rust)).stop()
    }

    const start = net.network.now
    const ours = await net.addOurs(rust)
    await net.run(ours.kademlia.put('key', 'value'))

    expect(net.network.now - start).to.be.below(1000)
  })

  it('gives a v0 asker a full list once it has answered a ping, and a forged address three times its bytes', async () => {
    const net = new MixedNetwork(5)
    const ours = await net.addOurs(undefined, { nodeGraph: { bucketSize: 20 } })
    await net.run(ours.kademlia.put('big', 'x'.repeat(3000), { minReplicas: 0 }))

    for (let i = 0; i < 20; i++) {
      await net.addRust(ours)
    }

    const asker = await net.addRust()
    expect((await net.run(asker.ask(0x43, ZERO, ours.at, findNode(asker.id))))[38]).to.equal(20)

    const findValue = Buffer.concat([asker.storeBody('big', '').subarray(0, 32), Buffer.from('0001000300000000', 'hex'), Buffer.from('big')])

    for (const [code, body] of [[0x43, findNode(asker.id)], [0x45, findValue]] as const) {
      const victim = net.network.addHost().openSocket()
      const packet = asker.packet(code, ZERO, Buffer.concat([Buffer.alloc(4), body]))
      net.network.inject(packet, victim.address, ours.at)
      await net.advance(20_000)

      expect(victim.received.map(({ data }) => data[3])).to.include(code + 1)
      expect(victim.received.reduce((sum, { data }) => sum + data.length, 0)).to.be.at.most(3 * packet.length)
    }
  })

  it('answers at once, with no ping before it, when the reply is short anyway', async () => {
    const net = new MixedNetwork(7)
    const ours = await net.addOurs()
    const start = net.network.now
    const rust = await net.addRust(ours)
    expect(net.network.now - start).to.be.closeTo(40, 1)

    await net.advance()
    expect(ours.v0Bridge.getPeers().map(({ id }) => toNodeId(id))).to.deep.equal([rust.id])
  })

  it('leaves no timer at a stop, and bridges again after a restart', async () => {
    const net = new MixedNetwork(6)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust)
    rust.put('key', 'value')
    await net.advance()

    const calls = [ours.kademlia.get('key'), ours.datagrams.send(rust.id, new Uint8Array(8000)), ours.kademlia.put('a', 'b')]
    await net.run(Promise.all([ours.stop(), Promise.allSettled(calls)]))
    expect(ours.host.pendingTimers).to.equal(0)

    await net.run(ours.start())
    expect(texts(await net.run(ours.kademlia.get('key')))).to.deep.equal(['value'])
  })

  for (const first of ['the v0 node', 'ours']) {
    it(`passes values and datagrams over loopback sockets when ${first} was there first`, async () => {
      const rust = await RustNode.start({ clock: systemClock, network: systemNetwork, random: systemRandom }, '127.0.0.1', 'alice')
      const node = await createNode({ listen: ['127.0.0.1:0'], v0: true, bootstrap: first === 'ours' ? [] : rust.bootstrap })
      const { kademlia, datagrams, natDetector } = node.services
      const address = parseAddress(node.getMultiaddrs()[0])

      try {
        if (first === 'ours') {
          await rust.join(address)
        }

        expect(natDetector.state).to.equal('global')

        const arrived = new Promise<any>(resolve => { datagrams.addEventListener('datagram', ({ detail }) => { resolve(detail) }) })
        rust.put('theirs', 'unsigned')
        rust.sendDatagram(toNodeId(node.peerId), Buffer.alloc(2000, 1))
        expect((await arrived).data).to.equalBytes(Buffer.alloc(2000, 1))
        expect(await rust.findValue('theirs', address)).to.equal('unsigned')

        await datagrams.send(rust.id, 'hello')
        expect(await kademlia.put('ours', 'signed')).to.deep.equal({ replicas: 1 })
        expect([rust.held('ours'), rust.datagrams.map(({ data }) => String(data)), rust.forbidden]).to.deep.equal([['signed'], ['hello'], []])
      } finally {
        await Promise.all([node.stop(), rust.stop()])
      }
    })
  }
})
