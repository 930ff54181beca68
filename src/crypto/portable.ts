import { createPrivateKey, createPublicKey, diffieHellman, sign, verify } from 'node:crypto'
import { Point, etc } from '@noble/ed25519'
import { RecentMap, unlessThrown } from '../base/index.ts'
import { KEY_LENGTH, SIGNATURE_LENGTH } from './backend.ts'
import { portableCipher } from './cipher.ts'
import type { CryptoBackend } from './backend.ts'
import type { KeyObject } from 'node:crypto'

type Curve = 'Ed25519' | 'X25519'

const FIELD = Point.CURVE().p
const ORDER_8_Y = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n
const SMALL_ORDER_Y = new Set([0n, 1n, FIELD - 1n, ORDER_8_Y, FIELD - ORDER_8_Y])

/**
 * What RFC 8410 puts before a raw private key
 */
const PKCS8_PREFIX: Record<Curve, Buffer> = {
  Ed25519: Buffer.from('302e020100300506032b657004220420', 'hex'),
  X25519: Buffer.from('302e020100300506032b656e04220420', 'hex')
}

// importing or converting a key costs more than using it
const verifyingKeys = new RecentMap<string, KeyObject>(4096)
const convertedKeys = new RecentMap<string, Uint8Array>(4096)

function base64 (bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('base64url')
}

function importPublicKey (crv: Curve, x: string): KeyObject {
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv, x } })
}

function importKeyPair (curve: Curve, secret: Uint8Array): { privateKey: KeyObject, publicKey: Uint8Array } {
  const privateKey = createPrivateKey({ format: 'der', type: 'pkcs8', key: Buffer.concat([PKCS8_PREFIX[curve], secret]) })
  const { x = '' } = privateKey.export({ format: 'jwk' })

  return { privateKey, publicKey: Uint8Array.from(Buffer.from(x, 'base64url')) }
}

/**
 * libsodium refuses these encodings, as a key or as the R of a signature, and
 * OpenSSL does not. Nodes must agree on what is validly signed.
 */
function isWeakPoint (bytes: Uint8Array): boolean {
  const y = BigInt.asUintN(255, BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`))

  return y >= FIELD || SMALL_ORDER_Y.has(y)
}

/**
 * The birational map of RFC 7748: u = (1 + y) / (1 - y)
 */
function toMontgomery (publicKey: Uint8Array): Uint8Array {
  const point = Point.fromBytes(publicKey)

  if (point.isSmallOrder() || !point.isTorsionFree()) {
    throw new RangeError('not a point of prime order')
  }

  const { y } = point.toAffine()
  const u = etc.mod((1n + y) * etc.invert(etc.mod(1n - y, FIELD), FIELD), FIELD)

  return Buffer.from(u.toString(16).padStart(2 * KEY_LENGTH, '0'), 'hex').reverse()
}

export const portableBackend: CryptoBackend = {
  name: 'portable',

  signer (seed) {
    const { privateKey, publicKey } = importKeyPair('Ed25519', seed)

    return { publicKey, sign: message => sign(null, message, privateKey) }
  },

  verify (publicKey, message, signature) {
    if (publicKey.length !== KEY_LENGTH || signature.length !== SIGNATURE_LENGTH || isWeakPoint(publicKey) || isWeakPoint(signature.subarray(0, KEY_LENGTH))) {
      return false
    }

    const x = base64(publicKey)

    return unlessThrown(() => verify(null, message, verifyingKeys.obtain(x, () => importPublicKey('Ed25519', x)), signature)) === true
  },

  agreementKey (secret) {
    const { privateKey, publicKey } = importKeyPair('X25519', secret)

    return {
      publicKey,
      agree: other => unlessThrown(() => diffieHellman({ privateKey, publicKey: importPublicKey('X25519', base64(other)) }))
    }
  },

  toAgreementPublicKey (publicKey) {
    return unlessThrown(() => convertedKeys.obtain(base64(publicKey), () => toMontgomery(publicKey)))
  },

  ...portableCipher
}
