import { readFileSync } from 'node:fs'
import { expect } from 'aegir/chai'
import { nonceFor, readInitiation, writeInitiation } from '../../src/crypto/noise.ts'
import { ReplayWindow } from '../../src/crypto/replay-window.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { BACKENDS, fromHex, toHex } from '../helpers/backends.ts'

// a file in the format of cacophony's test vectors
const VECTORS = process.env.NOISE_IK_VECTORS

for (const crypto of BACKENDS) {
  describe(`Noise IK on the ${crypto.name} back end`, () => {
    const { random } = createNetwork({ seed: 1 })
    const key = (): unknown => crypto.agreementKey(random.bytes(32))
    const party = (prologue = 'p'): any => ({ crypto, prologue: Buffer.from(prologue), staticKey: key() })

    if (VECTORS != null) {
      it('matches the published vector', () => {
        const vector = JSON.parse(readFileSync(VECTORS, 'utf8')).vectors.find(({ protocol_name: name }) => name === 'Noise_IK_25519_ChaChaPoly_SHA256')
        const keyOf = (name): unknown => crypto.agreementKey(fromHex(vector[name]))
        const [first, second, ...transport] = vector.messages

        const sent = writeInitiation({ crypto, prologue: fromHex(vector.init_prologue), staticKey: keyOf('init_static') }, keyOf('init_ephemeral'), fromHex(vector.init_remote_static), fromHex(first.payload))
        const received = readInitiation({ crypto, prologue: fromHex(vector.resp_prologue), staticKey: keyOf('resp_static') }, sent.message)
        const response = received.writeResponse(keyOf('resp_ephemeral'), fromHex(second.payload))
        const finished = sent.readResponse(response.message)

        expect([sent.message, received.payload, response.message, finished.payload].map(toHex)).to.deep.equal([first.ciphertext, first.payload, second.ciphertext, second.payload])
        expect([finished.keys.handshakeHash, response.keys.handshakeHash].map(toHex)).to.deep.equal(Array(2).fill(vector.handshake_hash))
        expect(transport).to.have.length(4)

        transport.forEach(({ payload, ciphertext }, index) => {
          const [from, to] = index % 2 === 0 ? [finished, response] : [response, finished]
          const box = fromHex(payload + '00'.repeat(16))
          crypto.seal(from.keys.send, nonceFor(index >> 1), box)

          expect(toHex(box)).to.equal(ciphertext)
          expect(toHex(crypto.open(to.keys.receive, nonceFor(index >> 1), box))).to.equal(payload)
        })
      })
    }

    it('is read only by the party that it was written for', () => {
      const [initiator, responder] = [party(), party()]
      const { message } = writeInitiation(initiator, key(), responder.staticKey.publicKey, Uint8Array.of(1))

      expect(toHex(readInitiation(responder, message).remoteStatic)).to.equal(toHex(initiator.staticKey.publicKey))
      expect(() => readInitiation(party(), message)).to.throw().with.property('name', 'HandshakeError')
      expect(() => readInitiation({ ...responder, prologue: Buffer.from('q') }, message)).to.throw().with.property('name', 'HandshakeError')
    })

    it('finishes after any number of forged or truncated responses', () => {
      const responder = party()
      const sent = writeInitiation(party(), key(), responder.staticKey.publicKey, Uint8Array.of(1))
      const { message, keys } = readInitiation(responder, sent.message).writeResponse(key(), Uint8Array.of(2))

      for (let i = 0; i < message.length; i += 4) {
        expect(() => sent.readResponse(Uint8Array.from(message).with(i, message[i] ^ 1))).to.throw().with.property('name', 'HandshakeError')
        expect(() => sent.readResponse(message.subarray(0, i))).to.throw().with.property('name', 'HandshakeError')
      }

      expect(toHex(sent.readResponse(message).keys.send)).to.equal(toHex(keys.receive))
    })
  })
}

describe('the replay window', () => {
  it('takes each counter once, and every one that is at most 2,016 late', () => {
    const { random } = createNetwork({ seed: 2 })

    for (const start of [0, 2 ** 31 - 5000, 2 ** 32 - 2_000_000]) {
      const window = new ReplayWindow()
      const seen = new Set()
      let newest = start

      for (let i = 0; i < 5000; i++) {
        const jump = i % 500 === 0 ? 100_000 : 40
        const counter = Math.max(0, newest + random.uint32() % (3000 + jump) - 3000)

        if (seen.has(counter) || newest - counter <= 2016) {
          expect(window.isNew(counter)).to.equal(!seen.has(counter))
        }

        if (window.isNew(counter)) {
          window.record(counter)
          seen.add(counter)
          newest = Math.max(newest, counter)
        }
      }
    }
  })
})
