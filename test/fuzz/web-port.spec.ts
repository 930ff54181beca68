import { once } from 'node:events'
import { connect } from 'node:tls'
import { expect } from 'aegir/chai'
import { below } from '../../src/base/index.ts'
import { SeededRandom } from '../../src/testing/seeded-random.ts'
import { MAX_WEB_PACKET } from '../../src/wire/index.ts'
import { cleanUp, dial, frame, openPort, rawSocket, until, upgradeRequest } from '../platform/web-port.ts'
import type { Socket } from 'node:net'

const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1)
const SEEDS = Number(process.env.FUZZ_SEEDS ?? 1)
const CONNECTIONS = 20 * Number(process.env.FUZZ_ROUNDS ?? 12)

// whole binary messages mostly, and then fragments, text, control frames and reserved bits
const FRAME_KINDS = [0x82, 0x82, 0x82, 0x82, 0x82, 0x82, 0x02, 0x00, 0x80, 0x81, 0x88, 0x89, 0x8a, 0xc2, 0x83]
const SIZES = [0, 1, 2, 125, 126, 500, MAX_WEB_PACKET, MAX_WEB_PACKET + 1]

function mutate (bytes: Buffer, random: SeededRandom): Buffer {
  const at = below(random, random.chance(0.5) ? Math.min(bytes.length, 8) : bytes.length)

  return Buffer.concat([bytes.subarray(0, at), random.bytes(below(random, 4)), bytes.subarray(at + below(random, 4))])
}

function drawStream (random: SeededRandom): Buffer[] {
  const pick = (choices: number[]): number => choices[below(random, choices.length)]
  const frames = Array.from({ length: below(random, 12) }, () => frame(pick(FRAME_KINDS), random.bytes(pick(SIZES))))

  return [Buffer.from(upgradeRequest('X-Forwarded-For: 192.0.2.1, 2001:db8::1')), ...frames]
    .map(part => random.chance(0.25) ? mutate(part, random) : part)
    .flatMap(part => {
      const cut = below(random, part.length + 1)

      return [part.subarray(0, cut), part.subarray(cut)]
    })
}

describe('fuzzing the web port', () => {
  afterEach(cleanUp)

  for (let seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
    for (const tls of [false, true]) {
      it(`nothing throws or stays behind, and the next client is served (${tls ? 'TLS' : 'plain'}, seed ${seed})`, async () => {
        const random = new SeededRandom(seed, Number(tls))

        // with so long a limit, a connection that is forgotten fails the test
        const port = await openPort({ tls, reverseProxies: ['127.0.0.1'], handshakeTimeout: 600_000 })

        for (let i = 0; i < CONNECTIONS; i++) {
          const tcp = await rawSocket(port.address)
          let socket: Socket = tcp

          if (tls && random.chance(0.8)) {
            socket = connect({ socket: tcp, rejectUnauthorized: false }).on('error', () => {})
            await once(socket, 'secureConnect')
          } else if (tls) {
            tcp.write(mutate(Buffer.concat([Uint8Array.of(0x16, 3, 1, 0, 64, 1, 0, 0, 60), random.bytes(60)]), random))
          }

          for (const chunk of drawStream(random)) {
            // now and then beneath TLS, as a damaged record
            (random.chance(0.02) ? tcp : socket).write(chunk)
            await new Promise(setImmediate)
          }

          socket.resume()[random.chance(0.2) ? 'destroy' : 'end']()
          await until(() => port.stats().web_port.connections === 0)
        }

        await until(() => port.clients.every(({ reasons }) => reasons.length === 1))

        const sizes = port.clients.flatMap(({ packets }) => packets.map(({ length }) => length))
        expect(sizes.reduce((a, b) => Math.max(a, b))).to.equal(MAX_WEB_PACKET)
        expect(port.refused()).to.include.keys('badRequest', tls ? 'badTls' : 'unknownProtocol')
        expect(Math.min(port.stats().websocket.oversized, port.stats().websocket.malformed)).to.be.above(0)

        const client = await dial(port.address)
        client.connection.send(Uint8Array.of(1))
        await until(() => port.clients.at(-1)?.packets.length === 1)
      })
    }
  }
})
