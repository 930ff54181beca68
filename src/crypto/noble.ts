import { ed25519, x25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE, equalBytes } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'
import { unlessThrown } from '../base/index.ts'
import { KEY_LENGTH, SIGNATURE_LENGTH } from './backend.ts'
import { scriptCipher } from './script-cipher.ts'
import type { CryptoBackend } from './backend.ts'
import type { EdwardsPoint } from '@noble/curves/abstract/edwards.js'

const { Point } = ed25519

/**
 * Throws, as libsodium refuses, unless the encoding is canonical and the point is not of small order
 */
function strongPoint (bytes: Uint8Array): EdwardsPoint {
  const point = Point.fromBytes(bytes)

  if (point.isSmallOrder()) {
    throw new RangeError('a point of small order')
  }

  return point
}

/**
 * RFC 8032, 5.1.7, in the form with no cofactor. Noble's own `verify` has
 * the cofactor, and so accepts signatures that other nodes refuse.
 */
function verify (publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  const R = signature.subarray(0, KEY_LENGTH)
  const S = bytesToNumberLE(signature.subarray(KEY_LENGTH))
  const k = Point.Fn.create(bytesToNumberLE(sha512.create().update(R).update(publicKey).update(message).digest()))

  if (S >= Point.Fn.ORDER) {
    return false
  }

  const expected = Point.BASE.multiplyUnsafe(S).subtract(strongPoint(publicKey).multiplyUnsafe(k))

  return !expected.isSmallOrder() && equalBytes(expected.toBytes(), R)
}

/**
 * All in JavaScript, for browsers, whose own cryptography is asynchronous
 */
export const nobleBackend: CryptoBackend = {
  name: 'noble',

  signer (seed) {
    const secret = Uint8Array.from(seed)

    return { publicKey: ed25519.getPublicKey(secret), sign: message => ed25519.sign(message, secret) }
  },

  verify (publicKey, message, signature) {
    return publicKey.length === KEY_LENGTH && signature.length === SIGNATURE_LENGTH && unlessThrown(() => verify(publicKey, message, signature)) === true
  },

  agreementKey (secret) {
    return { publicKey: x25519.getPublicKey(secret), agree: other => unlessThrown(() => x25519.getSharedSecret(secret, other)) }
  },

  toAgreementPublicKey (publicKey) {
    return unlessThrown(() => strongPoint(publicKey).isTorsionFree() ? ed25519.utils.toMontgomery(publicKey) : undefined)
  },

  ...scriptCipher
}
