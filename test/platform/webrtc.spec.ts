import { once } from 'node:events'
import { Duplex } from 'node:stream'
import { expect } from 'aegir/chai'
import { Stats, below } from '../../src/base/index.ts'
import { FrameReader, toFrame } from '../../src/platform/webrtc/framing.ts'
import { WebRtcServer } from '../../src/platform/webrtc/server.ts'
import { StunType, readStun, stunRequest, stunSuccess } from '../../src/platform/webrtc/stun.ts'
import { ICE_PREFIX } from '../../src/platform/webrtc-sdp.ts'
import { createNetwork } from '../../src/testing/index.ts'

const HOME = { host: '198.18.1.2', port: 5000 }
const ELSEWHERE = { host: '198.18.9.9', port: 53 }
const CLIENT_HELLO = Uint8Array.of(22, 0xfe, 0xfd)
const APPLICATION_DATA = Uint8Array.of(23, 0xfe, 0xfd)
const SEEDS = Number(process.env.FUZZ_SEEDS ?? 3)
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1)

const passwordOf = (client): string => client.padEnd(22, 'p')
const check = (client = 'a', ufrag = 'ufrg', password = passwordOf(client)): Buffer => stunRequest(Buffer.alloc(12, 7), `${ICE_PREFIX}${password}:${ufrag}`, ICE_PREFIX + password)
const typesOf = (packets): unknown[] => packets.map(packet => readStun(packet)?.type)

/**
 * The server with stand-ins for libdatachannel, which the kernel lab runs for real
 */
class Port {
  readonly network
  readonly server
  readonly ends = []
  readonly clients = []
  readonly evictions = []
  readonly sent = []
  room = 8

  constructor (seed = 1) {
    this.network = createNetwork({ seed })
    this.server = new WebRtcServer({
      clock: this.network.clock,
      owner: {
        log: () => {},
        stats: new Stats(),
        accept: (connection, host) => {
          const client = { connection, host, packets: [], reasons: [] }
          this.clients.push(client)

          return { onPacket: packet => client.packets.push(packet), onClose: reason => client.reasons.push(reason.message) }
        }
      },
      admit: (_, evict) => {
        if (this.room > 0) {
          this.room--
          this.evictions.push(evict)

          return { established: () => {}, release: () => { this.room++ } }
        }
      },
      openDataChannel: events => {
        const end = { events, records: [], closed: false, receive: record => end.records.push(record), send: () => true, close: async () => { end.closed = true } }
        this.ends.push(end)

        return end
      }
    })
  }

  /**
   * Returns what the server sent back at once
   */
  udp (packet, address = HOME): Buffer[] {
    const start = this.sent.length
    this.server.handleUdp(packet, { address, send: reply => this.sent.push(reply) })

    return this.sent.slice(start)
  }

  prove (address = HOME): void {
    this.udp(stunSuccess(readStun(this.udp(check('z'), address)[0]).transaction, address, 'any'), address)
  }

  connect (): any {
    this.prove()
    this.udp(check())
    this.ends.at(-1).events.onReady()
    this.udp(CLIENT_HELLO)
    this.ends.at(-1).events.onOpen()

    return this.ends.at(-1)
  }

  tcp (reads = true): any {
    const reader = new FrameReader()
    const received = []
    const socket = new Duplex({
      read: () => {},
      write: (chunk, _, done) => {
        if (reads) {
          received.push(...reader.read(chunk))
          done()
        }
      }
    })

    this.server.handleTcp(socket, HOME, () => {})

    return Object.assign(socket, { received, feed: bytes => socket.emit('data', Buffer.from(bytes)) })
  }
}

describe('WebRTC at the web port', () => {
  let port

  beforeEach(() => { port = new Port() })

  describe('over UDP', () => {
    it('answers a stranger with a check of its own, of about the same size, and opens nothing', () => {
      const replies = port.udp(check())

      expect(readStun(replies[0])).to.include({ type: StunType.request, username: `ufrg:${ICE_PREFIX}${passwordOf('a')}` })
      expect(readStun(replies[0]).isSignedWith(passwordOf('a'))).to.equal(true)
      expect(Buffer.concat(replies).length).to.equal(check().length)
      expect(port.udp(CLIENT_HELLO)).to.deep.equal([])
      expect(port.ends).to.deep.equal([])
    })

    it('takes no proof from another address, and no stale one', async () => {
      const answer = stunSuccess(readStun(port.udp(check())[0]).transaction, HOME, 'any')

      port.udp(answer, ELSEWHERE)
      expect(typesOf(port.udp(check(), ELSEWHERE))).to.deep.equal([StunType.request])

      port.udp(answer)
      await port.network.advance(20_000)
      port.udp(answer)
      expect(typesOf(port.udp(check()))).to.deep.equal([StunType.request])
      expect(port.ends).to.deep.equal([])
    })

    it('holds its answer until DTLS is ready, then gives the node the client and its address', () => {
      port.prove()
      expect(port.udp(check())).to.deep.equal([])

      const [{ events, records }] = port.ends
      events.onReady()
      expect(readStun(port.sent.at(-1)).type).to.equal(StunType.success)

      port.udp(CLIENT_HELLO)
      port.udp(APPLICATION_DATA, ELSEWHERE)
      expect(records).to.deep.equal([CLIENT_HELLO])

      events.onMessage(Uint8Array.of(3))
      events.onOpen()
      expect(port.clients.map(({ host, connection, packets }) => [host, connection.scheme, packets])).to.deep.equal([[HOME.host, 'webrtc', [Uint8Array.of(3)]]])
    })

    it('answers only so many strangers a second, and its clients all the same', () => {
      const flood = check('f')
      port.connect()

      expect(Array.from({ length: 2500 }, () => port.udp(flood, ELSEWHERE)).flat().length).to.be.within(1990, 2000)
      expect(typesOf(port.udp(check()))).to.deep.equal([StunType.success])
    })

    it('does not follow a client to another address', () => {
      port.connect()

      expect(typesOf(port.udp(check(), ELSEWHERE))).to.deep.equal([StunType.error])
      expect(typesOf(port.udp(check()))).to.deep.equal([StunType.success])
    })

    it('ignores a user name that is not ICE\'s, and a wrong signature', () => {
      const wrong = [check('a', 'u\r\na=x'), check('a', 'abc'), check('a b'), check('a', 'ufrg', 'short'), stunRequest(Buffer.alloc(12), readStun(check()).username, 'other')]

      expect(wrong.flatMap(packet => port.udp(packet))).to.deep.equal([])
    })

    it('leaves the node\'s own packets to it', () => {
      const from = { address: HOME, send: () => {} }
      port.connect()

      expect([1, 2, 3, 4, 0x7e].filter(kind => port.server.handleUdp(new Uint8Array(200).fill(kind, 0, 1), from))).to.deep.equal([])
    })

    it('refuses a client when it is full', () => {
      port.room = 0
      port.prove()

      expect(typesOf(port.udp(check()))).to.deep.equal([StunType.error])
      expect(port.ends).to.deep.equal([])
    })

    it('refuses a client that was connected before a restart', () => {
      port.prove()
      port.udp(check())
      port.udp(APPLICATION_DATA)

      expect(port.ends[0]).to.deep.include({ closed: true, records: [] })
      expect(typesOf(port.udp(check()))).to.not.include(StunType.success)
    })

    Object.entries({
      'too long a message': ({ events }) => events.onMessage(new Uint8Array(1281)),
      text: ({ events }) => events.onMessage('hello'),
      'an eviction': () => port.evictions[0](),
      'half a minute with no check': async () => port.network.advance(30_001)
    }).forEach(([name, happen]) => {
      it(`ends a connection at ${name}, frees its place, and refuses its later checks`, async () => {
        const end = port.connect()
        await happen(end)
        end.events.onClose(new Error('again'))
        await port.network.advance(1)

        expect([end.closed, port.room, port.clients[0].packets.length, port.clients[0].reasons.length]).to.deep.equal([true, 8, 0, 1])
        expect(typesOf(port.udp(check()))).to.deep.equal([StunType.error])
      })
    })
  })

  describe('over TCP', () => {
    it('reads frames however they are cut, and ends with the connection', async () => {
      const socket = port.tcp()
      Buffer.concat([check(), CLIENT_HELLO].map(toFrame)).forEach(byte => socket.feed([byte]))

      const [end] = port.ends
      end.events.onReady()
      end.events.onOpen()
      expect(typesOf(socket.received)).to.deep.equal([StunType.success])
      expect(end.records).to.deep.equal([Buffer.from(CLIENT_HELLO)])

      await once(socket.destroy(), 'close')
      expect([end.closed, port.clients[0].connection.scheme, port.clients[0].reasons]).to.deep.equal([true, 'webrtc-tcp', ['the TCP connection closed']])
    })

    it('hangs up on an empty frame, too long a one, and DTLS before a check', () => {
      for (const bytes of [[0, 0], [0x05, 0xdd], toFrame(CLIENT_HELLO)]) {
        const socket = port.tcp()
        socket.feed(bytes)

        expect(socket.destroyed).to.equal(true)
      }
    })

    it('drops packets for a client that does not read', () => {
      const socket = port.tcp(false)
      socket.feed(toFrame(check()))

      for (let i = 0; i < 1000; i++) {
        port.ends[0].events.onRecord(new Uint8Array(1200))
      }

      expect(socket.writableLength).to.be.within(200_000, 270_000)
    })
  })

  for (let seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
    it(`neither throws nor amplifies on mangled STUN and frames, and then takes a client (seed ${seed})`, async () => {
      const fuzzed = new Port(seed)
      const { random } = fuzzed.network
      const samples = [check('f'), check('f', 'u'.repeat(256), 'p'.repeat(245)), stunSuccess(Buffer.alloc(12), HOME, 'any'), Buffer.from(CLIENT_HELLO)]

      const mangle = (original): Buffer => {
        const bytes = Buffer.concat([original, random.bytes(below(random, 2) * below(random, 40))]).subarray(0, below(random, 4) === 0 ? below(random, original.length) : undefined)

        for (let changes = below(random, 3); changes > 0; changes--) {
          bytes[below(random, original.length)] = [0, 0xff, 6, 8, random.uint32()][below(random, 5)]
        }

        return bytes
      }

      const packet = (): Buffer => {
        const bytes = mangle(samples[below(random, samples.length)])

        // with a true length it gets past the first test
        if (bytes.length >= 20 && below(random, 4) > 0) {
          bytes.writeUInt16BE(bytes.length - 20, 2)
        }

        return bytes
      }

      for (let i = 0; i < 4000; i++) {
        const forged = packet()
        await fuzzed.network.advance(1)

        expect(Buffer.concat(fuzzed.udp(forged, ELSEWHERE)).length).to.be.at.most(1.5 * forged.length)
      }

      expect(fuzzed.sent.length).to.be.above(100)
      expect(fuzzed.ends).to.deep.equal([])

      for (let i = 0; i < 300; i++) {
        const socket = fuzzed.tcp()
        const stream = mangle(Buffer.concat([check(`t${i}`), packet(), packet(), packet()].map(toFrame)))
        const cut = below(random, stream.length + 1)

        socket.feed(stream.subarray(0, cut))
        socket.feed(stream.subarray(cut))
        await once(socket.destroy(), 'close')
      }

      expect(fuzzed.ends.length).to.be.above(100)
      expect(fuzzed.ends.filter(({ closed }) => !closed)).to.deep.equal([])

      fuzzed.connect()
      expect(fuzzed.clients).to.have.length(1)
    })
  }
})
