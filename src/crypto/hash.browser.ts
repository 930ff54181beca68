import { hmac } from '@noble/hashes/hmac.js'
import { sha256 as nobleSha256, sha512 as nobleSha512 } from '@noble/hashes/sha2.js'

const encoder = new TextEncoder()

export function sha256 (...parts: Array<Uint8Array | string>): Uint8Array {
  return parts.reduce((hash, part) => hash.update(typeof part === 'string' ? encoder.encode(part) : part), nobleSha256.create()).digest()
}

export function sha512 (bytes: Uint8Array): Uint8Array {
  return nobleSha512(bytes)
}

export function hmacSha256 (key: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  return parts.reduce((mac, part) => mac.update(part), hmac.create(nobleSha256, key)).digest()
}

export function hkdf (salt: Uint8Array, input: Uint8Array): [Uint8Array, Uint8Array] {
  const secret = hmacSha256(salt, input)
  const first = hmacSha256(secret, Uint8Array.of(1))

  return [first, hmacSha256(secret, first, Uint8Array.of(2))]
}
