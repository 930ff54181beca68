import crypto, { createHash, createHmac, createSecretKey, hkdfSync } from 'node:crypto'

export function sha256 (...parts: Array<Uint8Array | string>): Uint8Array {
  // one call, from Node 20.12 on, takes half the time of three
  if (parts.length === 1 && crypto.hash != null) {
    return crypto.hash('sha256', parts[0], 'buffer')
  }

  return parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest()
}

export function sha512 (bytes: Uint8Array): Uint8Array {
  return createHash('sha512').update(bytes).digest()
}

export function hmacSha256 (key: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  // Node 24 takes three times as long over a key given as bytes
  return parts.reduce((hmac, part) => hmac.update(part), createHmac('sha256', createSecretKey(key))).digest()
}

/**
 * Two keys by HKDF-SHA256 with no info (RFC 5869), which is the `HKDF` of Noise
 */
export function hkdf (salt: Uint8Array, input: Uint8Array): [Uint8Array, Uint8Array] {
  const keys = hkdfSync('sha256', input, salt, '', 64)

  return [new Uint8Array(keys, 0, 32), new Uint8Array(keys, 32)]
}
