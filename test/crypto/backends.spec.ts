import { createHash } from 'node:crypto'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { Point } from '@noble/ed25519'
import { expect } from 'aegir/chai'
import { toAgreementKey } from '../../src/crypto/identity.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { BACKENDS, fromHex, toHex } from '../helpers/backends.ts'

const { random } = createNetwork({ seed: 1 })
const ORDER_8 = Point.fromBytes(fromHex('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05'))
const SMALL_ORDER = Array.from({ length: 8 }, (_, i) => Array.from({ length: i }).reduce(sum => sum.add(ORDER_8), Point.ZERO).toBytes())
const ORDER = Point.CURVE().n

const toScalar = (bytes): bigint => BigInt(`0x${toHex(bytes.toReversed())}`) % ORDER
const fromScalar = (scalar): Uint8Array => fromHex(scalar.toString(16).padStart(64, '0')).toReversed()

/**
 * Signs as RFC 8032 does, but with a point of small order added to the key or to R, or with a multiple of the order added to S
 */
function signOddly ({ keyTorsion = Point.ZERO, nonceTorsion = Point.ZERO, nonce = toScalar(random.bytes(32)), orders = 0n }): { parts: Uint8Array[], holds: boolean } {
  const [secret, message] = [toScalar(random.bytes(32)), random.bytes(20)]
  const key = Point.BASE.multiply(secret).add(keyTorsion).toBytes()
  const R = (nonce === 0n ? Point.ZERO : Point.BASE.multiply(nonce)).add(nonceTorsion).toBytes()
  const hash = toScalar(createHash('sha512').update(R).update(key).update(message).digest())
  const leftOver = Array.from({ length: Number(hash % 8n) }).reduce(sum => sum.add(keyTorsion), nonceTorsion)

  // `holds` is the equation without the cofactor
  return { parts: [key, message, Uint8Array.of(...R, ...fromScalar((nonce + hash * secret) % ORDER + orders * ORDER))], holds: leftOver.equals(Point.ZERO) }
}

describe('all crypto back ends', () => {
  const verdicts = ({ parts }): boolean[] => BACKENDS.map(backend => backend.verify(...parts))

  it('refuse a signature whose S has the group order added', () => {
    expect(verdicts(signOddly({}))).to.deep.equal([true, true, true])

    for (const orders of [1n, 2n, 14n]) {
      expect(verdicts(signOddly({ orders }))).to.deep.equal([false, false, false])
    }
  })

  it('judge a key or an R with torsion by the equation without the cofactor', () => {
    const points = SMALL_ORDER.map(bytes => Point.fromBytes(bytes))
    const signatures = points.flatMap(keyTorsion => points.map(nonceTorsion => signOddly({ keyTorsion, nonceTorsion })))

    expect(signatures.map(verdicts)).to.deep.equal(signatures.map(({ holds }) => [holds, holds, holds]))
    expect(signatures.filter(({ holds }) => holds).length).to.be.within(2, 32)
  })

  it('refuse an R of small order, even where the equation holds', () => {
    const signature = signOddly({ nonce: 0n })

    expect([signature.holds, ...verdicts(signature)]).to.deep.equal([true, false, false, false])
  })
})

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
  })
}

describe('each form of the cipher', () => {
  const [native, portable, noble] = BACKENDS

  for (const [name, cipher, other] of [['native', native, portable], ['portable', portable, native], ['noble', noble, native]]) {
    it(`seals as the others do, and opens nothing altered: ${name}`, () => {
      for (const length of [0, 1, 1200]) {
        const [key, nonce, data, plaintext] = [random.bytes(32), random.bytes(12), random.bytes(9), random.bytes(length)]

        // a packet's box starts after its header, at no multiple of four
        const [box, own] = [0, 1].map(() => Uint8Array.of(0, ...plaintext, ...new Uint8Array(16)).subarray(1))
        other.seal(key, nonce, box, data)
        cipher.seal(key, nonce, own, data)

        expect(toHex(own)).to.equal(toHex(box))
        expect(cipher.open(key, nonce, box.with(0, box[0] ^ 1), data)).to.equal(undefined)
        expect(cipher.open(key, nonce, box.slice())).to.equal(undefined)
        expect(cipher.open(key, nonce, box.slice(0, 15), data)).to.equal(undefined)
        expect(toHex(cipher.open(key, nonce, box, data))).to.equal(toHex(plaintext))
      }
    })
  }
})
