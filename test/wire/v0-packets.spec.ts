/**
 * The packets were captured from tesseras-dht 0.1.0 (ISC, by murilo ijanc)
 */

import { readFileSync } from 'node:fs'
import { expect } from 'aegir/chai'
import { portableBackend } from '../../src/crypto/portable.ts'
import { loadSodiumBackend } from '../../src/crypto/sodium.ts'
import { Signatures } from '../../src/endpoint/rpc/signatures.ts'
import { Reader, Writer, decode, encode } from '../../src/wire/codec.ts'
import { HEADER_LENGTH, decodeEnvelope } from '../../src/wire/envelope.ts'
import { NatEcho } from '../../src/wire/messages/nat.ts'
import { ProxyRegister } from '../../src/wire/messages/proxy.ts'
import { Rdp } from '../../src/wire/messages/rdp.ts'
import { Advertise, DtunFindNode, FindNode, Ping } from '../../src/wire/messages/routing.ts'
import { Dgram, FindValue, StoreValue } from '../../src/wire/messages/v0.ts'
import type { Message } from '../../src/wire/message.ts'

type Fields = Record<string, any>

const { identities, packets } = JSON.parse(readFileSync('test/fixtures/v0-packets.json', 'utf8'))
const bytes = (hex: string): Uint8Array => Uint8Array.from(Buffer.from(hex, 'hex'))
const hex = (data: Uint8Array): string => Buffer.from(data).toString('hex')
const family = (f: Fields): number => f.domain === 1 ? 4 : 6
const closest = (f: Fields): Fields => ({ family: family(f), contacts: f.nodes.map(({ id, addr, port }: Fields) => ({ id, address: { host: addr, port }, dualStack: false })) })
const findNode = (f: Fields): Fields => ({ target: f.target, family: family(f), state: f.state })
const findNodeReply = (f: Fields): Fields => ({ target: f.target, closest: closest(f) })

/**
 * For each type, our message and the capture's fields under our names
 */
const TYPES: Record<string, [Message<any>, (fields: Fields) => Fields]> = {
  Dgram: [Dgram, f => ({ total: f.total, index: f.index, data: bytes(f.data) })],
  Advertise: [Advertise.request, f => ({ session: f.session })],
  AdvertiseReply: [Advertise.reply, f => ({ session: f.session })],
  NatEcho: [NatEcho.request, () => ({})],
  NatEchoReply: [NatEcho.reply, f => ({ observed: { host: f.addr, port: f.port } })],
  DtunFindNode: [DtunFindNode.request, findNode],
  DtunFindNodeReply: [DtunFindNode.reply, findNodeReply],
  DhtPing: [Ping.request, () => ({})],
  DhtPingReply: [Ping.reply, () => ({})],
  DhtFindNode: [FindNode.request, findNode],
  DhtFindNodeReply: [FindNode.reply, findNodeReply],
  DhtFindValue: [FindValue.request, f => ({ target: f.target, family: family(f), byRdp: f.useRdp, key: bytes(f.key) })],
  DhtFindValueReply: [FindValue.reply, f => ({
    target: `${f.targetFirst20}${'00'.repeat(8)}${f.targetLast4}`,
    index: f.index,
    total: f.total,
    misplaced: true,
    ...(f.flag === 0xa1 ? { value: bytes(f.value) } : { closest: closest(f) })
  })],
  DhtStore: [StoreValue, f => ({ target: f.id, publisher: f.from, ttl: f.ttl, unique: f.unique, key: bytes(f.key), value: bytes(f.value) })],
  ProxyRegisterReply: [ProxyRegister.reply, () => ({})],
  Rdp: [Rdp, f => ({ flags: f.flags, sourcePort: f.sport, destinationPort: f.dport, sequence: f.seqnum, ack: f.acknum, credit: 0, ranges: [], data: bytes(f.data) })]
}

describe('the packets of tesseras-dht 0.1.0', () => {
  it('are all here', () => {
    expect(packets).to.have.length(27)
  })

  for (const [backendName, backend] of [['portable', portableBackend], ['sodium', loadSodiumBackend()]] as const) {
    (backend == null ? describe.skip : describe)(`on the ${backendName} back end`, () => {
      const crypto = backend ?? portableBackend

      for (const { type, code, from, case: variant = '', hex: captured, fields } of packets) {
        const [message, rename] = TYPES[type]
        const signatures = new Signatures(crypto, crypto.signer(bytes(identities[from].seed)))

        it(`decodes ${type} ${variant}`, () => {
          const envelope = decodeEnvelope(Buffer.from(captured, 'hex'))!
          const reader = new Reader(envelope.body)

          expect(envelope).to.include({ code, flags: 0, source: fields.src, destination: fields.dst })
          expect([message.code, HEADER_LENGTH + envelope.body.length, hex(envelope.signature)]).to.deep.equal([code, fields.len, fields.signature])
          expect(fields.nonce == null ? undefined : reader.uint(4)).to.equal(fields.nonce)
          expect(message.body.read(reader)).to.deep.equal(rename(fields))
          expect(reader.remaining).to.equal(0)
          expect(signatures.verify(envelope)).to.be.true()

          envelope.body[0] ^= 1
          expect(signatures.verify(envelope)).to.be.false()
        })

        if (message !== FindValue.reply) {
          it(`encodes ${type} ${variant} to the same bytes`, () => {
            const writer = fields.nonce == null ? new Writer() : new Writer().uint(fields.nonce, 4)
            message.body.write(writer, rename(fields))

            expect(hex(signatures.seal({ code, flags: 0, source: identities[from].id, destination: fields.dst }, writer.finish()))).to.equal(captured)
          })
        }
      }
    })
  }

  it('writes a FindValueReply where that node reads it: index, total and flag at 36, 38 and 40', () => {
    // a target that looks like the misplaced fields must not confuse the reader
    const answer = { target: 'a1'.repeat(32), index: 1, total: 2, value: bytes('cafe') }
    const body = encode(FindValue.reply.body, answer)

    expect(hex(body)).to.equal(`${answer.target}00010002a1000000cafe`)
    expect(decode(FindValue.reply.body, body)).to.deep.equal({ ...answer, misplaced: false })
  })

  it('refuses a reply with no flag in either place, and fragments outside the limits', () => {
    expect(() => decode(FindValue.reply.body, new Uint8Array(40))).to.throw('unknown flag')

    for (const [total, index, length] of [[0, 0, 1], [2, 2, 1], [11, 0, 1], [1, 0, 897]]) {
      expect(() => decode(Dgram.body, encode(Dgram.body, { total, index, data: new Uint8Array(length) }))).to.throw("outside v0's limits")
    }
  })
})
