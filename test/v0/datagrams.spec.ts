import { expect } from 'aegir/chai'
import { keyFromSeed } from '../../src/node/keys.ts'
import { tesseras } from '../../src/tesseras.ts'
import { startServices } from '../../src/testing/index.ts'
import { toNodeId } from '../../src/wire/id.ts'
import { MixedNetwork } from './helpers.ts'

const SIZES = [0, 1, 896, 897, 8960]

describe('the v0 bridge: datagrams', () => {
  it('passes every size both ways, from behind a NAT too, and names the limit', async () => {
    const net = new MixedNetwork(1)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust, {}, { nat: 'port-restricted' })
    const sent = SIZES.map(size => Buffer.from(net.network.random.bytes(size)))

    sent.forEach(data => { rust.sendDatagram(ours.id, data) })
    await net.run(Promise.all(sent.map(async data => ours.datagrams.send(rust.id, data))))
    await net.advance()

    expect(rust.datagrams).to.deep.equal(sent.map(data => ({ from: ours.id, data })))
    expect(ours.received.map(({ from, data, v0 }) => [toNodeId(from), Buffer.from(data), v0])).to.deep.equal(sent.map(data => [rust.id, data, true]))
    expect((await net.failure(ours.datagrams.send(rust.id, new Uint8Array(8961)))).message).to.equal('a datagram to a v0 node must be at most 8960 bytes, got 8961 bytes')
  })

  it('finds a v0 node by its ID or at a given address, with no handshake', async () => {
    const net = new MixedNetwork(2)
    const first = await net.addRust()
    const ours = await net.addOurs(first)
    const [later, alone] = [await net.addRust(), await net.addRust()]
    first.table.set(later.id, later.address)

    await net.run(ours.datagrams.send(later.id, 'by ID'))
    await net.run(ours.datagrams.send(alone.id, 'by address', { addresses: alone.bootstrap }))
    await net.advance()
    expect([later, alone].map(({ datagrams }) => String(datagrams[0].data))).to.deep.equal(['by ID', 'by address'])

    await alone.stop()
    await net.advance(61_000)
    expect(await net.failure(ours.datagrams.send(alone.id, 'too late'))).to.include({ name: 'PeerUnreachableError', step: 'no-answer' })
    expect(net.forbidden).to.be.empty()
  })

  it('paces a burst, and keeps each datagram\'s fragments together', async () => {
    const net = new MixedNetwork(3)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust)
    const sent = Array.from({ length: 100 }, (_, index) => Buffer.alloc(2500, index))

    await net.run(Promise.all(sent.map(async data => ours.datagrams.send(rust.id, data))))
    await net.advance()

    expect(rust.datagrams.map(({ data }) => data)).to.deep.equal(sent)
    expect([rust.rateLimited, ours.udpEndpoint.getStats().v0_bridge.sending]).to.deep.equal([0, 0])
  })

  it('drops a datagram that lost a fragment, and does not mend it from the next', async () => {
    const net = new MixedNetwork(4)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust)
    let count = 0
    net.network.filter(({ data }) => data[3] !== 0x01 || ![0, 4, 8, 9, 10].includes(count++))

    for (const [index, pause] of [0, 0, 2000, 0, 0].entries()) {
      rust.sendDatagram(ours.id, Buffer.alloc(2000, index))
      await net.advance(pause)
    }

    await net.advance()
    expect(ours.received.map(({ data }) => Buffer.from(data))).to.deep.equal([Buffer.alloc(2000, 4)])
  })

  it('delivers an honest repeat, but no replay from another address', async () => {
    const net = new MixedNetwork(5)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust)
    const packet = rust.packet(0x01, ours.id, Buffer.from('00010000ff', 'hex'))

    for (const from of [rust.address, rust.address, net.network.addHost().openSocket().address]) {
      net.network.inject(packet, from, ours.at)
    }

    await net.advance(5000)
    expect(ours.received).to.have.length(2)
  })

  it('never downgrades a peer that speaks the extensions', async () => {
    const net = new MixedNetwork(6)
    const rust = await net.addRust()
    const ours = await net.addOurs(rust)
    const recorded = rust.packet(0x01, ours.id, Buffer.from('00010000ff', 'hex'))
    await rust.stop()

    const host = net.network.addHost()
    const upgraded = await net.run(startServices(host, tesseras({ platform: host.platform, bootstrap: ours.bootstrap, v0: true }), { privateKey: keyFromSeed(Buffer.from('rust 0')) }))
    const received: any[] = []
    upgraded.services.datagrams.addEventListener('datagram', ({ detail }) => received.push(detail.v0))
    await net.advance(5000)

    net.network.inject(recorded, rust.address, ours.at)
    await net.run(ours.datagrams.send(rust.id, 'secret'))
    await net.advance()
    expect([ours.received, received, ours.udpEndpoint.getStats().v0.downgrades]).to.deep.equal([[], [undefined], 1])
  })
})
