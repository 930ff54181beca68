import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { Point } from '@noble/ed25519'
import { expect } from 'aegir/chai'
import { toAgreementKey } from '../../src/crypto/identity.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { BACKENDS, fromHex, toHex } from '../helpers/backends.ts'

const { random } = createNetwork({ seed: 1 })
const ORDER_8 = Point.fromBytes(fromHex('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05'))
const SMALL_ORDER = Array.from({ length: 8 }, (_, i) => Array.from({ length: i }).reduce(sum => sum.add(ORDER_8), Point.ZERO).toBytes())

for (const backend of BACKENDS) {
  describe(`the ${backend.name} crypto back end`, () => {
    const [other] = BACKENDS.filter(other => other !== backend)

    it('makes the keys and signatures that libp2p does', async () => {
      const [seed, message] = [random.bytes(32), random.bytes(100)]
      const key = await generateKeyPairFromSeed('Ed25519', seed)
      const signer = backend.signer(seed)

      expect(toHex(signer.publicKey)).to.equal(toHex(key.publicKey.raw))
      expect(toHex(signer.sign(message))).to.equal(toHex(await key.sign(message)))
    })

    it('accepts a signature only as it was made', () => {
      const signer = other.signer(random.bytes(32))
      const message = random.bytes(50)
      const parts = [signer.publicKey, message, signer.sign(message)]
      expect(backend.verify(...parts)).to.equal(true)

      parts.forEach((part, index) => {
        for (let i = 0; i < part.length; i += 5) {
          expect(backend.verify(...parts.with(index, Uint8Array.from(part).with(i, part[i] ^ 1)))).to.equal(false)
        }

        expect(backend.verify(...parts.with(index, part.subarray(1)))).to.equal(false)
      })
    })

    it('refuses keys of small order, for which anyone can sign', () => {
      for (const key of SMALL_ORDER) {
        expect(backend.toAgreementPublicKey(key)).to.equal(undefined)

        // R = B and S = 1 hold for every message whose hash is a multiple of the key's order
        for (let i = 0; i < 32; i++) {
          expect(backend.verify(key, Uint8Array.of(i), Uint8Array.of(...Point.BASE.toBytes(), 1, ...new Uint8Array(31)))).to.equal(false)
        }
      }
    })

    it('converts no key that has a part of small order, and agrees with none', () => {
      expect(backend.toAgreementPublicKey(Point.BASE.multiply(5n).add(ORDER_8).toBytes())).to.equal(undefined)
      expect(backend.agreementKey(random.bytes(32)).agree(new Uint8Array(32))).to.equal(undefined)
    })

    it('converts Ed25519 keys so that both ends, on either back end, agree', () => {
      const [a, b] = [random.bytes(32), random.bytes(32)]
      const ours = toAgreementKey(backend, a).agree(backend.toAgreementPublicKey(other.signer(b).publicKey))
      const theirs = toAgreementKey(other, b).agree(other.toAgreementPublicKey(backend.signer(a).publicKey))

      expect(ours).to.have.length(32)
      expect(toHex(ours)).to.equal(toHex(theirs))
    })

    it('opens what the other seals, and nothing altered', () => {
      for (const length of [0, 1, 1200]) {
        const [key, nonce, data, plaintext] = [random.bytes(32), random.bytes(12), random.bytes(9), random.bytes(length)]
        const box = Uint8Array.of(...plaintext, ...new Uint8Array(16))
        other.seal(key, nonce, box, data)

        expect(backend.open(key, nonce, box.with(0, box[0] ^ 1), data)).to.equal(undefined)
        expect(backend.open(key, nonce, box.slice())).to.equal(undefined)
        expect(backend.open(key, nonce, box.slice(0, 15), data)).to.equal(undefined)
        expect(toHex(backend.open(key, nonce, box, data))).to.equal(toHex(plaintext))
      }
    })
  })
}
