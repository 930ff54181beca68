import { createHash } from 'node:crypto'
import { KEY_LENGTH, SIGNATURE_LENGTH, TAG_LENGTH } from '../crypto/backend.ts'
import { idFromBytes } from '../wire/index.ts'
import type { CryptoBackend } from '../crypto/backend.ts'

const NOTHING = new Uint8Array(0)
const state = new Int32Array(2)
const expected = new Uint8Array(SIGNATURE_LENGTH)

function mix (value: number, factor: number): number {
  const product = Math.imul(value, factor)

  return product ^ product >>> 15
}

/**
 * Each step is invertible, so a change within one word always changes the state
 */
function absorb (bytes: Uint8Array, length = bytes.length): void {
  let a = mix(state[0] ^ length, 0x2c1b3c6d)
  let b = state[1]
  let i = 0

  for (; i + 4 <= length; i += 4) {
    const word = bytes[i] | bytes[i + 1] << 8 | bytes[i + 2] << 16 | bytes[i + 3] << 24

    a = mix(a ^ word, 0x2c1b3c6d)
    b = mix(b + word | 0, 0x297a2d39)
  }

  for (; i < length; i++) {
    a = mix(a ^ bytes[i], 0x2c1b3c6d)
    b = mix(b + bytes[i] | 0, 0x297a2d39)
  }

  state[0] = a
  state[1] = b
}

/**
 * Fills `length` bytes of `out` with a 64-bit hash of the inputs, stretched
 */
function digest (out: Uint8Array, offset: number, length: number, first: Uint8Array, second: Uint8Array): Uint8Array {
  absorb(first)
  absorb(second)

  let [a, b] = state

  state.fill(0)

  for (let i = offset; i < offset + length; i += 4) {
    const word = mix(mix(a + i - offset | 0, 0x2c1b3c6d) ^ b, 0x297a2d39)

    out[i] = word
    out[i + 1] = word >> 8
    out[i + 2] = word >> 16
    out[i + 3] = word >> 24
    a = b
    b = word
  }

  return out
}

function hash (length: number, first: Uint8Array, second: Uint8Array = NOTHING): Uint8Array {
  return digest(new Uint8Array(length), 0, length, first, second)
}

function matchesExpected (bytes: Uint8Array, offset: number): boolean {
  for (let i = offset; i < bytes.length; i++) {
    if (bytes[i] !== expected[i - offset]) {
      return false
    }
  }

  return true
}

/**
 * X25519 ignores these five bits of a secret, so callers may or may not have cleared them
 */
function agreementPublicKey (secret: Uint8Array): Uint8Array {
  const clamped = Uint8Array.from(secret.subarray(0, KEY_LENGTH))

  clamped[0] &= 0xf8
  clamped[31] &= 0x3f

  return hash(KEY_LENGTH, clamped)
}

/**
 * A stand-in for cryptography in large simulations. IT OFFERS NO SECURITY:
 * nothing is hidden, and anyone can compute any signature or shared secret. It
 * only notices, as the real thing would, a message that was altered or checked
 * against the wrong key. Identities are real Ed25519 keys, made by `real`.
 */
export function modelledBackend (real: CryptoBackend): CryptoBackend {
  // with no curve there is no way from one public key to the other, except to remember it
  const agreementKeys = new Map<string, Uint8Array>()

  return {
    name: 'modelled',

    signer (seed) {
      const { publicKey } = real.signer(seed)

      agreementKeys.set(idFromBytes(publicKey), agreementPublicKey(createHash('sha512').update(seed).digest()))

      return { publicKey, sign: message => hash(SIGNATURE_LENGTH, publicKey, message) }
    },

    verify (publicKey, message, signature) {
      digest(expected, 0, SIGNATURE_LENGTH, publicKey, message)

      return signature.length === SIGNATURE_LENGTH && matchesExpected(signature, 0)
    },

    agreementKey (secret) {
      const publicKey = agreementPublicKey(secret)

      return {
        publicKey,
        agree: other => {
          if (other.length === KEY_LENGTH && other.some(byte => byte !== 0)) {
            return Buffer.compare(publicKey, other) < 0 ? hash(KEY_LENGTH, publicKey, other) : hash(KEY_LENGTH, other, publicKey)
          }
        }
      }
    },

    toAgreementPublicKey (publicKey) {
      return agreementKeys.get(idFromBytes(publicKey))?.slice() ?? real.toAgreementPublicKey(publicKey)
    },

    seal (key, nonce, box, associatedData = NOTHING) {
      absorb(box, box.length - TAG_LENGTH)
      absorb(associatedData)
      digest(box, box.length - TAG_LENGTH, TAG_LENGTH, key, nonce)
    },

    open (key, nonce, box, associatedData = NOTHING) {
      const length = box.length - TAG_LENGTH

      if (length < 0) {
        return undefined
      }

      absorb(box, length)
      absorb(associatedData)
      digest(expected, 0, TAG_LENGTH, key, nonce)

      return matchesExpected(box, length) ? box.subarray(0, length) : undefined
    }
  }
}
