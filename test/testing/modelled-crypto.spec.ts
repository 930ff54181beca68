import { expect } from 'aegir/chai'
import { toAgreementKey } from '../../src/crypto/identity.ts'
import { createNetwork } from '../../src/testing/index.ts'

function * withEachBitFlipped (bytes): Generator<Uint8Array> {
  for (let bit = 0; bit < bytes.length * 8; bit++) {
    const copy = Uint8Array.from(bytes)

    copy[bit >> 3] ^= 1 << bit % 8
    yield copy
  }
}

/**
 * The arguments, with one of them altered, cut short or made longer
 */
function * alterations (args): Generator<Uint8Array[]> {
  for (const [i, bytes] of args.entries()) {
    for (const altered of [...withEachBitFlipped(bytes), bytes.subarray(0, -1), Uint8Array.of(...bytes, 0), new Uint8Array(0)]) {
      yield args.map((arg, j) => Uint8Array.from(i === j ? altered : arg))
    }
  }
}

describe('modelled crypto', () => {
  const { crypto, random } = createNetwork({ crypto: 'modelled' }).addHost().platform

  it('accepts a signature only for the same key and message', () => {
    const signer = crypto.signer(random.bytes(32))
    const message = random.bytes(71)
    const args = [signer.publicKey, message, signer.sign(message)]

    expect(crypto.verify(...args)).to.be.true()
    expect([...alterations(args)].filter(altered => crypto.verify(...altered))).to.deep.equal([])
  })

  it('opens a box only with the same key, nonce, contents and associated data', () => {
    const [key, nonce, text, associated] = [32, 12, 45, 9].map(length => random.bytes(length))
    const box = Uint8Array.of(...text, ...new Uint8Array(16))
    const args = [key, nonce, box, associated]

    crypto.seal(...args)

    expect([...alterations(args)].filter(altered => crypto.open(...altered) !== undefined)).to.deep.equal([])
    expect(crypto.open(...args)).to.deep.equal(text)
  })

  it('agrees on a secret with the owner of an identity, and on another with anyone else', () => {
    const seed = random.bytes(32)
    const identity = crypto.toAgreementPublicKey(crypto.signer(seed).publicKey)
    const [caller, other] = [0, 1].map(() => crypto.agreementKey(random.bytes(32)))

    expect(toAgreementKey(crypto, seed).agree(caller.publicKey)).to.deep.equal(caller.agree(identity))
    expect(other.agree(identity)).to.not.deep.equal(caller.agree(identity))
    expect(caller.agree(new Uint8Array(32))).to.be.undefined()
    expect(crypto.toAgreementPublicKey(new Uint8Array(32))).to.be.undefined()
  })
})
