import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { KEY_LENGTH } from '../crypto/backend.ts'
import { sha256 } from '../crypto/hash.ts'
import { choosePlatform } from '../platform/default.ts'
import type { CryptoBackend } from '../crypto/backend.ts'
import type { PrivateKey } from '@libp2p/interface'

/**
 * A 32-byte seed is the Ed25519 seed itself; any other length is hashed first
 */
export function keyFromSeed (seed: Uint8Array, crypto: CryptoBackend = choosePlatform().crypto): PrivateKey {
  const normalized = seed.length === KEY_LENGTH ? seed : sha256(seed)

  return privateKeyFromRaw(Uint8Array.of(...normalized, ...crypto.signer(normalized).publicKey))
}
