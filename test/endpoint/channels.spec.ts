import { expect } from 'aegir/chai'
import { writeInitiation } from '../../src/crypto/noise.ts'
import { HandshakeKeys } from '../../src/endpoint/channel/handshake/keys.ts'
import { Challenge, PacketKind, initiationPacket, initiationPayload } from '../../src/wire/channel.ts'
import { encode } from '../../src/wire/codec.ts'
import { idFromBytes } from '../../src/wire/id.ts'
import { addEndpoint, addStranger, connect, simulate } from './helpers.ts'

const CODE = 0x74
const MINUTE = 60_000

/**
 * An open channel from `a` to `b`, and the frames that `b` has taken from it
 */
async function open (seed, { link = {}, where = {}, before = (_network) => {} } = {}): Promise<any> {
  const network = simulate(seed, link)
  const [a, b] = [await addEndpoint(network, {}, where), await addEndpoint(network)]
  const frames = []
  b.channels.receive(CODE, frame => frames.push(Buffer.from(frame)))
  before(network)

  const channel = await connect(network, a, b)
  await network.advance(100)

  return { network, a, b, channel, frames }
}

async function sendFull (network, channel, duration): Promise<void> {
  for (let elapsed = 0; elapsed < duration; elapsed += 100) {
    channel.send(CODE, [new Uint8Array(channel.maxFrameLength)])
    await network.advance(100)
  }
}

describe('channels', () => {
  it('open in one round trip between the two crypto back ends, and hide what they carry', async () => {
    const network = simulate(1)
    const [a, b] = [await addEndpoint(network, { crypto: 'portable' }), await addEndpoint(network, { crypto: 'native' })]
    const [frames, wire] = [[], []]
    network.tap(({ data }) => wire.push(Buffer.from(data)))
    b.channels.receive(CODE, (frame, { peer }) => frames.push([peer, Buffer.from(frame).toString()]))

    const start = network.now
    const channel = await connect(network, a, b)
    expect(network.now - start).to.equal(40)
    channel.send(CODE, [Buffer.from('top '), Buffer.from('secret')])
    await network.advance(20)

    expect(frames).to.deep.equal([[a.id, 'top secret']])
    expect(['secret', Buffer.from(a.id, 'hex'), Buffer.from(b.id, 'hex')].filter(text => Buffer.concat(wire).includes(text))).to.deep.equal([])
  })

  it('come out as one when both ends open at once', async () => {
    const network = simulate(2)
    const nodes = [await addEndpoint(network), await addEndpoint(network)]
    const channels = await network.run(Promise.all(nodes.map(async (node, i) => node.channels.connect(nodes[1 - i].id, { hints: [nodes[1 - i].contact.address] }))))
    channels.forEach(channel => channel.hold())
    await network.advance(5 * MINUTE)

    expect(await network.run(Promise.all(channels.map(async channel => channel.ping())))).to.deep.equal([40, 40])
    nodes.forEach(node => expect(node.getStats().channel_events).to.include({ opened: 1, path_lost: 0 }))
  })

  it('do not open to the wrong ID, nor to the ID with the same X25519 key', async () => {
    const network = simulate(3)
    const [a, b, c] = [await addEndpoint(network), await addEndpoint(network), await addEndpoint(network)]
    const negated = b.id.slice(0, 62) + (parseInt(b.id.slice(62), 16) ^ 0x80).toString(16).padStart(2, '0')

    for (const id of [c.id, negated]) {
      await expect(connect(network, a, { id, contact: b.contact })).to.eventually.be.rejected.with.property('step', 'wrong-peer')
    }

    expect(b.getStats().endpoint.channels).to.equal(0)
  })

  it('do not open to a node that claims an ID whose key it lacks', async () => {
    const network = simulate(23)
    const [a, b] = [await addEndpoint(network), await addEndpoint(network)]
    const { id, host, socket } = addStranger(network)
    const seed = network.random.bytes(32)
    const keys = new HandshakeKeys({ crypto: host.platform.crypto, random: network.random }, seed)
    const own = idFromBytes(host.platform.crypto.signer(seed).publicKey)

    for (const [claimed, responses] of [[a.id, 0], [id, 0], [own, 1]]) {
      const { message } = writeInitiation(keys.party(b.id), keys.ephemeral(), keys.staticKeyOf(b.id), encode(initiationPayload, { id: claimed, senderIndex: 1, resumes: false }))
      socket.send(encode(initiationPacket, { kind: PacketKind.initiation, noise: message }), b.contact.address)
      await network.advance(100)

      expect(socket.received).to.have.length(responses)
    }
  })

  it('send a forged address at most three times what came from it, however short the challenges', async () => {
    const { network, channel } = await open(24)
    const victim = network.addHost().openSocket(7)
    let sent = 0
    const undo = network.filter(({ data, to }) => { sent += data.length; network.inject(data, victim.address, to); return false })

    channel.send(Challenge.code, [encode(Challenge.body, { token: 1 })])
    channel.send(Challenge.code, [encode(Challenge.body, { token: 2 })])
    undo()
    await network.advance(5000)

    expect(victim.received.reduce((sum, { data }) => sum + data.length, 0)).to.be.within(1, 3 * sent)
  })

  it('ask the connection gater at both ends', async () => {
    const network = simulate(4)
    const asked = []
    const gated = await addEndpoint(network, {}, {}, {
      connectionGater: {
        denyDialMultiaddr: async address => asked.push(String(address)) > 0,
        denyInboundEncryptedConnection: async (peer, { remoteAddr }) => asked.push(`${remoteAddr}/p2p/${peer}`) > 0
      }
    })
    const other = await addEndpoint(network)

    await expect(connect(network, gated, other)).to.eventually.be.rejected.with.property('step', 'denied')
    expect(gated.host.sent.packets).to.equal(0)
    await expect(connect(network, other, gated)).to.eventually.be.rejected.with.property('step', 'denied')
    expect(asked).to.deep.equal(Array(2).fill(`/ip4/${other.host.ip}/udp/4000/p2p/${other.node.peerId}`))
  })

  for (const hook of ['denyDialPeer', 'denyInboundConnection']) {
    it(`do not open against the gater's ${hook}`, async () => {
      const network = simulate(25)
      const [gated, other] = [await addEndpoint(network, {}, {}, { connectionGater: { [hook]: async () => true } }), await addEndpoint(network)]
      const [from, to] = hook === 'denyDialPeer' ? [gated, other] : [other, gated]

      await expect(connect(network, from, to)).to.eventually.be.rejected.with.property('step', 'denied')
    })
  }

  it('are not moved, reset or fed by replayed packets', async () => {
    const recorded = []
    const { network, a, b, channel, frames } = await open(5, { before: network => network.tap(({ data, to }) => recorded.push({ data: Buffer.from(data), to })) })
    channel.send(CODE, [Uint8Array.of(1)])
    await network.advance(30_000)

    for (const { data, to } of recorded.splice(0)) {
      network.inject(data, { host: '198.19.200.1', port: 1 }, to)
      network.inject(data, to.host === a.host.ip ? b.contact.address : a.contact.address, to)
    }

    await network.advance(1000)
    channel.send(CODE, [Uint8Array.of(2)])
    await network.advance(100)

    expect(frames.map(([byte]) => byte)).to.deep.equal([1, 2])
    expect(b.channels.get(a.id).path.address).to.deep.equal(a.contact.address)
    expect(b.getStats().channel_events).to.include({ opened: 1, path_changed: 0 })
    expect(b.getStats().rejected).to.include({ undecryptable: 0 }).and.to.have.property('duplicate').above(0)
  })

  it('move to a new address only after it has answered a challenge', async () => {
    const { network, a, b, channel, frames } = await open(6)
    const victim = network.addHost().openSocket(7)
    let sent = 0

    // the peer itself forges its source address
    const undo = network.filter(({ data, sender, to }) => {
      if (sender === a.host) {
        sent += data.length
        network.inject(data, victim.address, to)
      }

      return sender !== a.host
    })

    channel.send(CODE, [Uint8Array.of(1)])
    await network.advance(400)
    undo()
    await network.advance(5000)

    expect(frames).to.have.length(1)
    expect(b.channels.get(a.id).path.address).to.deep.equal(a.contact.address)
    expect(victim.received.reduce((sum, { data }) => sum + data.length, 0)).to.be.within(1, 3 * sent)

    a.host.moveTo(network)
    channel.send(CODE, [Uint8Array.of(2)])
    await network.advance(100)
    expect(b.channels.get(a.id).path.address.host).to.equal(a.host.ip)
  })

  it('change keys every ten minutes and lose nothing over it', async () => {
    const { network, a, channel, frames } = await open(7)
    const indexes = new Set()
    network.tap(({ data, sender }) => sender === a.host && data[0] === PacketKind.data && indexes.add(Buffer.from(data).readUInt32BE(1)))

    for (let i = 0; i < 1250; i++) {
      channel.send(CODE, [Uint8Array.of(i)])
      await network.advance(1000)
    }

    expect([frames.length, indexes.size]).to.deep.equal([1250, 3])
  })

  it('carry nothing on keys older than 20 minutes, though every new handshake is dropped', async () => {
    const { network, a, b, channel, frames } = await open(7)
    let lastPacketAt = 0
    network.filter(({ data }) => data[0] !== PacketKind.initiation)
    network.tap(({ data }) => { lastPacketAt = data[0] === PacketKind.data ? network.now : lastPacketAt })
    channel.hold()
    b.channels.get(a.id).hold()

    for (let i = 0; i < 150; i++) {
      channel.send(CODE, [Uint8Array.of(i)])
      await network.advance(10_000)
    }

    expect(frames.length).to.equal(120)
    expect(lastPacketAt).to.be.at.most(20 * MINUTE + 200)
    expect([a, b].map(node => node.getStats().endpoint.channels)).to.deep.equal([0, 0])
  })

  it('refuse a packet on replaced keys once those are too old, though no rekey has followed', async () => {
    const { network, a, b, channel, frames } = await open(7)
    let heldBack
    const stop = network.filter(packet => packet.sender !== a.host || (heldBack ??= Uint8Array.from(packet.data)) == null)
    channel.send(CODE, [Uint8Array.of(1)])
    stop()
    channel.hold()
    await network.advance(15 * MINUTE)
    network.filter(({ data }) => data[0] !== PacketKind.initiation)
    await network.advance(6 * MINUTE)

    a.host.openSocket().send(heldBack, b.contact.address)
    await network.advance(1000)
    expect([frames.length, channel.closed, b.getStats().rejected.unknown_session]).to.deep.equal([0, false, 1])
  })

  it('close when idle unless held, and at once when the peer stops', async () => {
    const { network, a, b, channel } = await open(8, { where: { nat: 'port-restricted' } })
    const release = channel.hold()
    await network.advance(10 * MINUTE)
    expect(await network.run(b.channels.get(a.id).ping())).to.equal(40)

    release()
    await network.advance(2 * MINUTE + 1000)
    // the one timer left is the network monitor's
    expect([a, b].map(node => [node.getStats().endpoint.channels, node.host.pendingTimers])).to.deep.equal([[0, 1], [0, 1]])

    const second = await connect(network, a, b)
    await network.advance(100)
    await network.run(b.node.stop())
    await network.advance(20)
    expect(second.closed).to.equal(true)
  })

  it('make room at the cap by closing an unused one, and refuse by name when all are held', async () => {
    const network = simulate(9)
    const [full, ...peers] = [await addEndpoint(network, { maxChannels: 1 }), await addEndpoint(network), await addEndpoint(network)]
    const first = await connect(network, peers[0], full)
    await network.advance(100)
    await connect(network, peers[1], full)
    await network.advance(100)
    expect(first.closed).to.equal(true)

    full.channels.get(peers[1].id).hold()
    await expect(connect(network, peers[0], full)).to.eventually.be.rejected.with.property('name', 'CapacityError')
  })

  it('make room by closing the one that has been quiet longest, not the oldest', async () => {
    const network = simulate(20)
    const [full, ...peers] = [await addEndpoint(network, { maxChannels: 2 }), await addEndpoint(network), await addEndpoint(network), await addEndpoint(network)]
    const [busy, quiet] = [await connect(network, peers[0], full), await connect(network, peers[1], full)]
    await network.advance(1000)
    await network.run(busy.ping())
    await connect(network, peers[2], full)
    await network.advance(100)

    expect([busy.closed, quiet.closed]).to.deep.equal([false, true])
  })

  it('make room again and again, passing over one that has been heard or held since the last time', async () => {
    const network = simulate(20)
    const full = await addEndpoint(network, { maxChannels: 4 })
    const [ids, channels] = [[], []]

    async function join (): Promise<void> {
      const peer = await addEndpoint(network)
      ids.push(peer.id)
      channels.push(await connect(network, peer, full))
      await network.advance(100)
    }

    while (channels.length < 5) {
      await join()
    }

    await network.run(channels[1].ping())
    full.channels.get(ids[2]).hold()
    await join()

    expect(channels.map(({ closed }) => closed)).to.deep.equal([true, false, false, true, false, false])
  })

  it('are handed to a caller if the peer speaks up on a stale one while it dials', async () => {
    const { network, a, b } = await open(21)
    await network.advance(105_000)

    // the handshake is lost, but the old keys still work
    network.filter(({ data }) => data[0] !== PacketKind.initiation)
    const dialling = a.channels.connect(b.id, { hints: [b.contact.address] })
    await network.advance(10)
    b.channels.get(a.id).send(CODE, [])

    expect(await network.run(dialling)).to.equal(a.channels.get(b.id))
  })

  it('keep a working path while packets from many other addresses are on trial', async () => {
    const { network, a, b, channel } = await open(22)
    let port = 1000
    const undo = network.filter(({ data, to }) => { network.inject(data, { host: '198.18.200.1', port: port++ }, to); return false })

    for (let i = 0; i < 20; i++) {
      channel.send(CODE, [])
    }

    undo()
    await network.advance(50)

    expect(await network.run(b.channels.get(a.id).ping())).to.be.closeTo(40, 1)
  })

  it('hold bounded state under a flood of handshakes, and go on carrying frames', async () => {
    let initiation
    const { network, b, channel, frames } = await open(10, { before: network => network.tap(({ data }) => { initiation ??= Buffer.from(data) }) })

    for (let i = 0; i < 2000; i++) {
      network.inject(initiation, { host: `198.19.${i >> 8}.${i & 0xff}`, port: 1 }, b.contact.address)
    }

    channel.send(CODE, [Uint8Array.of(1)])
    await network.advance(100)

    expect(b.getStats().endpoint).to.include({ handshakes: 1024, channels: 1 })
    expect(frames).to.have.length(1)
    await network.advance(10_000)
    expect(b.getStats().endpoint.handshakes).to.equal(0)
  })

  describe('the MTU search', () => {
    it('never probes past the local link, nor past 1,500 bytes', async () => {
      for (const [mtu, largest] of [[1400, 1400], [9000, 1500]]) {
        const { network, channel } = await open(11, { where: { link: { mtu } } })
        const sizes = []
        network.tap(({ size }) => sizes.push(size))
        await sendFull(network, channel, 1000)

        expect(Math.max(...sizes)).to.equal(largest)
        expect(channel.maxFrameLength).to.equal(largest - 28 - 26)
      }
    })

    it('finds a narrower link on the way, and falls back when that shrinks', async () => {
      const { network, channel, frames } = await open(12, { link: { mtu: 1420 } })
      await sendFull(network, channel, 10_000)
      expect(channel.maxFrameLength + 54).to.be.within(1420 - 16, 1420)

      network.link.set({ mtu: 1280 })
      await sendFull(network, channel, 40_000)
      expect(channel.maxFrameLength + 54).to.be.within(1280 - 16, 1280)

      const large = Buffer.from(network.random.bytes(65_536))
      channel.send(CODE, [large])
      await network.advance(100)
      expect(frames.at(-1).equals(large)).to.equal(true)
    })
  })
})
