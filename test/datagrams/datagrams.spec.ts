import { expect } from 'aegir/chai'
import { datagrams } from '../../src/datagrams/index.ts'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { failure, flood, join } from '../rdp/nodes.ts'
import type { Datagram, DatagramsInit } from '../../src/datagrams/interface.ts'
import type { NetworkInit, SimulatedNetwork } from '../../src/testing/api/network.ts'
import type { Node } from '../rdp/nodes.ts'

interface Scene {
  network: SimulatedNetwork
  a: Node
  b: Node
  inbox: Array<Datagram & { at: number }>
  send(data: Uint8Array | string): Promise<void>
}

async function setUp (init: NetworkInit = {}, options: DatagramsInit = {}): Promise<Scene> {
  const network = createNetwork(init)
  const [a, b] = await network.run(Promise.all([network.addHost(), network.addHost()].map(async host =>
    startServices(host, { udpEndpoint: udpEndpoint({ platform: host.platform }), rdp: rdp(), datagrams: datagrams(options) })
  )))
  const inbox: Scene['inbox'] = []

  b.services.datagrams.addEventListener('datagram', ({ detail }) => inbox.push({ ...detail, at: network.now }))

  return { network, a, b, inbox, send: async data => a.services.datagrams.send(b.peerId, data, { addresses: [b.address] }) }
}

describe('datagrams', () => {
  it('queues datagrams of 0 to 64 KiB while the path is found, and names their sender', async () => {
    const { network, a, inbox, send } = await setUp()
    const sent = [0, 1, 1164, 1165, 1166, 1167, 1168, 30_000, 65_536].map(length => network.random.bytes(length))
    const scratch = sent.map(data => data.slice())
    const sending = Promise.all(scratch.map(send))

    scratch.forEach(data => data.fill(0))
    await network.run(sending)
    await network.advance(50)

    expect(inbox.map(({ data }) => data)).to.deep.equal(sent)
    expect(inbox.every(({ from, data }) => from.equals(a.peerId) && data.constructor === Uint8Array)).to.be.true()
  })

  it('lets timers fire during a loop that awaits send, without a turn of the event loop for each', async () => {
    const network = createNetwork({ crypto: 'modelled' })
    const busy = { time: 0, turns: 0 }
    const [a, b] = await network.run(Promise.all([network.addHost(), network.addHost()].map(async host => {
      const { clock } = host.platform
      const platform = { ...host.platform, clock: { now: () => clock.now() + busy.time, date: () => clock.date(), after: clock.after.bind(clock), defer: clock.defer.bind(clock) } }

      return startServices(host, { udpEndpoint: udpEndpoint({ platform }), datagrams: datagrams() })
    })))

    await network.run(a.services.datagrams.send(b.peerId, 'first', { addresses: [b.address] }))
    await network.run(async () => {
      let timer
      const onTurn = (): void => { busy.turns++; timer = undefined }

      for (let i = 0; i < 1000; i++) {
        timer ??= network.clock.defer(onTurn)
        busy.time += 0.01
        await a.services.datagrams.send(b.peerId, 'next')
      }
    })

    expect(busy.turns).to.be.within(5, 20)
  })

  it('refuses an oversized datagram at send', async () => {
    const { a, send } = await setUp()

    await expect(send(new Uint8Array(65_537))).to.be.rejectedWith('a datagram must be at most 65536 bytes, got 65537 bytes')
    expect(a.host.sent.packets).to.equal(0)
  })

  it('bounds the queue, and frees it when the peer proves unreachable', async () => {
    const { network, a, b, send } = await setUp({}, { maxQueuedBytes: 2 ** 18 })

    b.host.link.cut()
    const errors = await network.run(Promise.all([1, 2, 3].map(async () => failure(send(new Uint8Array(30_000))))))

    expect(errors.map(err => err.name)).to.deep.equal(['PeerUnreachableError', 'PeerUnreachableError', 'CapacityError'])
    expect(a.services.udpEndpoint.getStats().datagram_buffers.queuedBytes).to.equal(0)
  })

  it('holds few incomplete datagrams, and not for long', async () => {
    const { network, b, inbox, send } = await setUp()
    const incomplete = (): number => b.services.udpEndpoint.getStats().datagram_buffers.incomplete

    await network.run(send('hello'))
    network.filter(packet => packet.size < 1000)
    await Promise.all(Array.from({ length: 100 }, async () => send(new Uint8Array(1500))))
    await network.advance(50)
    expect(incomplete()).to.equal(32)

    await network.advance(10_000)
    expect(incomplete()).to.equal(0)
    expect(inbox).to.have.lengthOf(1)
  })

  it('reaches a peer again after it has restarted without a word', async () => {
    const { network, b, send } = await setUp()
    let received = 0

    await network.run(send('hello'))
    await network.advance(100)
    b.host.kill()

    const reborn = await network.run(startServices(b.host, { udpEndpoint: udpEndpoint({ platform: b.host.platform }), datagrams: datagrams() }, { privateKey: b.privateKey }))
    reborn.services.datagrams.addEventListener('datagram', () => received++)

    for (let i = 0; i < 10; i++) {
      await network.run(send('again'))
      await network.advance(1000)
    }

    expect(received).to.be.at.least(5)
  })

  it('beside a bulk stream at 10% loss, none is resent, duplicated, held back or mixed', async () => {
    const { network, a, b, inbox, send } = await setUp({ crypto: 'modelled', link: { delay: 25, bandwidth: 10e6, loss: 0.1, duplicate: 0.05, reorder: 0.05, reorderDelay: 20 } })
    const flow = flood(...await network.run(join(a, b)))
    const sent: Array<{ data: Uint8Array, at: number }> = []

    await network.advance(2000)

    for (let i = 0; i < 600; i++) {
      const data = network.random.bytes(i % 2 === 0 ? 200 : 4000)

      new DataView(data.buffer).setUint16(0, i)
      sent.push({ data, at: network.now })
      await send(data)
      await network.advance(1000 / 60)
    }

    const arrivals = inbox.map(({ data, at }) => ({ index: data[0] << 8 | data[1], data, at }))
    const share = (parity: number): number => arrivals.filter(({ index }) => index % 2 === parity).length / 300

    expect(new Set(arrivals.map(({ index }) => index)).size).to.equal(arrivals.length)
    expect(arrivals.every(({ index, data }) => Buffer.compare(data, sent[index].data) === 0)).to.be.true()

    // a resend would raise the share that arrives, and take at least three crossings
    expect(share(0)).to.be.closeTo(0.9, 0.05)
    expect(share(1)).to.be.closeTo(0.9 ** 3, 0.08)
    expect(Math.max(...arrivals.map(({ index, at }) => at - sent[index].at))).to.be.below(3 * 25)
    expect(flow.received).to.be.above(8e6)
  })
})
