import { InvalidParametersError } from '@libp2p/interface'
import { KEY_LENGTH } from './backend.ts'
import { sha512 } from './hash.ts'
import type { AgreementKey, CryptoBackend } from './backend.ts'
import type { PrivateKey } from '@libp2p/interface'

/**
 * The Ed25519 seed of a libp2p key; `name` is what an error calls it
 */
export function seedOf (key: PrivateKey, name: string): Uint8Array {
  if (key.type !== 'Ed25519') {
    throw new InvalidParametersError(`${name} must be an Ed25519 key, got ${String(key.type)}; make one with generateKeyPair('Ed25519')`)
  }

  return key.raw.subarray(0, KEY_LENGTH)
}

/**
 * The X25519 key that has the same scalar as an Ed25519 seed (RFC 8032, 5.1.5)
 */
export function toAgreementKey (crypto: CryptoBackend, seed: Uint8Array): AgreementKey {
  return crypto.agreementKey(sha512(seed).subarray(0, KEY_LENGTH))
}
