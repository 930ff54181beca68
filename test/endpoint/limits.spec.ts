import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { Piece } from '../../src/wire/channel.ts'
import { encode } from '../../src/wire/codec.ts'
import { empty } from '../../src/wire/fields.ts'
import { idFromBytes } from '../../src/wire/id.ts'
import { exchange } from '../../src/wire/message.ts'
import { NatEcho } from '../../src/wire/messages/nat.ts'
import { Ping } from '../../src/wire/messages/routing.ts'
import { addEndpoint, addStranger, connect } from './helpers.ts'

const Note = exchange('Note', [0x70, empty], [0x71, empty])
const CODE = 0x74
const ignore = (): undefined => undefined

function times (count, action): void {
  for (let index = 0; index < count; index++) {
    action(index)
  }
}

describe('the endpoint\'s limits', () => {
  let network, a, b

  beforeEach(async () => {
    network = createNetwork({ seed: 1, crypto: 'modelled', link: { delay: 20 } })
    a = await addEndpoint(network)
    b = await addEndpoint(network)
  })

  async function open (from = a): Promise<any> {
    const channel = await connect(network, from, b)
    await network.advance(100)

    return channel
  }

  function sendNotes (senders, count): void {
    for (const { sender, channel } of senders) {
      times(count, () => sender.rpc.notify(Note, channel, {}))
    }
  }

  function fromManyAddresses (count, packet, to): void {
    times(count, index => network.inject(packet, { host: `198.19.${index >> 8}.${index & 0xff}`, port: 1 }, to.contact.address))
  }

  describe('on what one address may send', () => {
    it('count handshakes as they do signed requests', async () => {
      let initiation
      network.tap(({ data }) => { initiation ??= Buffer.from(data) })
      await open()

      const socket = network.addHost().openSocket()
      times(300, () => socket.send(initiation, b.contact.address))
      await network.advance(100)

      expect(socket.received).to.have.length(100)
    })

    it('take a whole IPv6 /64 for one address', async () => {
      const node = await addEndpoint(network, {}, { families: [6] })
      const request = addStranger(network).request(NatEcho, {})

      times(150, index => network.inject(request, { host: `2001:db8:ffff:1:${index + 1}::1`, port: 1 }, node.contact.address))
      network.inject(request, { host: '2001:db8:ffff:2::1', port: 1 }, node.contact.address)
      await network.advance(100)

      expect([node.getStats().served.handled, node.getStats().rejected.rate_limited]).to.deep.equal([101, 50])
    })

    it('come before the signature is checked', async () => {
      const stranger = addStranger(network)
      const request = Uint8Array.from(stranger.request(NatEcho, {}))
      request[request.length - 1] ^= 1

      times(300, () => stranger.socket.send(request, b.contact.address))
      await network.advance(100)

      expect(b.getStats().rejected).to.include({ bad_signature: 100, rate_limited: 200 })
    })

    const rates = [['2,000 requests a second in one peer\'s channel', 1, 4000, 2000], ['5,000 requests a second in all of its channels', 3, 10_000, 5000]]

    rates.forEach(([what, peers, burst, perSecond]) => {
      it(`allow ${what}, after a burst of twice that`, async () => {
        const senders = []
        const taken = []
        b.rpc.handle(Note, ignore)

        while (senders.length < peers) {
          const sender = await addEndpoint(network, {}, a.host)
          senders.push({ sender, channel: await open(sender) })
        }

        for (const allowed of [burst, perSecond]) {
          sendNotes(senders, allowed / peers + 50)
          await network.advance(1000)
          taken.push(b.getStats().served.handled)
        }

        expect(taken).to.deep.equal([burst, burst + perSecond])
      })
    })
  })

  describe('on the addresses that it remembers', () => {
    it('forget a spent rate limit after 16,384 other addresses, but not after half as many', async () => {
      const node = await addEndpoint(network, { signedRate: 1, signedBurst: 1 })
      const stranger = addStranger(network)
      const answered = []
      node.rpc.handle(Note, ignore)

      for (const others of [0, 8191, 16_384]) {
        fromManyAddresses(others, stranger.request(Note, {}, { destination: node.id }), node)
        await network.advance(50)
        stranger.socket.send(stranger.request(NatEcho, {}), node.contact.address)
        await network.advance(50)
        answered.push(stranger.socket.received.splice(0).length)
      }

      expect(answered).to.deep.equal([1, 0, 1])
    })

    it('forget that an address has proven itself after 16,384 others', async () => {
      const stranger = addStranger(network)
      const proven = []
      b.rpc.handle(Note, (_, { id, verified }) => { id === a.id && proven.push(verified) })
      await network.run(b.rpc.request(Ping, a.contact, {}))

      for (const others of [0, 16_384]) {
        fromManyAddresses(others, stranger.request(Note, {}, { destination: b.id }), b)
        await network.advance(50)
        a.rpc.notify(Note, b.contact, {})
        await network.advance(50)
      }

      expect(proven).to.deep.equal([true, false])
    })
  })

  describe('on its own work', () => {
    const unknownId = (): string => idFromBytes(a.crypto.signer(network.random.bytes(32)).publicKey)

    /**
     * The errors of those calls that fail at once
     */
    async function refusals (count, call): Promise<string[]> {
      const errors = []
      times(count, () => call().catch(error => errors.push(`${error.name}: ${error.message}`)))
      await network.advance(1)

      return errors
    }

    it('refuse a handshake beyond 1,024', async () => {
      expect(await refusals(1025, async () => a.channels.connect(unknownId(), { hints: [b.contact.address], discover: false })))
        .to.deep.equal(['CapacityError: 1024 handshakes are already under way'])
    })

    it('refuse a search beyond 1,024', async () => {
      a.channels.addPathFinder('dtun', async () => new Promise(() => {}))

      expect(await refusals(1025, async () => a.ping(unknownId()))).to.deep.equal(['CapacityError: 1024 peers are already being looked for'])
    })

    it('refuse a request beyond 8,192', async () => {
      const channel = await open()

      expect(await refusals(8193, async () => a.rpc.request(Ping, channel, {}))).to.deep.equal(['CapacityError: 8192 requests already await a reply'])
    })
  })

  it('keep 4,096 channels open at most', async () => {
    const peers = await network.run(Promise.all(Array.from({ length: 4097 }, async () => addEndpoint(network))))
    const join = async (peer): Promise<unknown> => connect(network, peer, b)

    // fewer at a time than the handshakes that may be half open
    for (let start = 0; start < peers.length; start += 512) {
      await Promise.all(peers.slice(start, start + 512).map(join))
    }

    await network.advance(100)

    expect(b.getStats().channel_events).to.include({ opened: 4097, closed: 1 })
  })

  describe('on frames that come in pieces', () => {
    let channel, frames

    beforeEach(async () => {
      channel = await open()
      frames = []
      b.channels.receive(CODE, frame => frames.push(Buffer.from(frame)))
    })

    function sendPiece (serial, index, total, data): void {
      channel.send(Piece.code, [encode(Piece.body, { serial, index, total, data })])
    }

    it('drop the oldest of more than 256 that are incomplete', async () => {
      times(257, serial => { sendPiece(serial, 0, 2, Uint8Array.of(CODE)) })

      for (const serial of [0, 256]) {
        sendPiece(serial, 1, 2, Buffer.from(`frame ${serial}`))
      }

      await network.advance(100)

      expect(frames.map(String)).to.deep.equal(['frame 256'])
    })

    it('drop one of over 65,536 bytes', async () => {
      for (const extra of [0, 1]) {
        sendPiece(extra, 0, 65, new Uint8Array(1 + extra).fill(CODE))
        times(64, index => { sendPiece(extra, 1 + index, 65, new Uint8Array(1024)) })
      }

      await network.advance(100)

      expect(frames.map(({ length }) => length)).to.deep.equal([65_536])
    })
  })

  it('close a peer\'s channel at its third offence and no sooner, and open no other in either direction', async () => {
    const channel = await open()
    const isOpen = []
    b.rpc.handle(Note, (_, from) => { b.bans.report(from, 'a test') })

    while (isOpen.length < 3) {
      a.rpc.notify(Note, channel, {})
      await network.advance(100)
      isOpen.push(b.getPath(a.id) != null)
    }

    expect(isOpen).to.deep.equal([true, true, false])

    const elsewhere = await addEndpoint(network, {}, {}, { privateKey: a.node.privateKey })

    for (const [from, to] of [[elsewhere, b], [b, elsewhere]]) {
      expect(await connect(network, from, to).then(() => 'opened', ({ step }) => step)).to.equal('denied')
    }
  })
})
