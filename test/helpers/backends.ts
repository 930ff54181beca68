import { nobleBackend } from '../../src/crypto/noble.ts'
import { portableBackend } from '../../src/crypto/portable.ts'
import { loadSodiumBackend } from '../../src/crypto/sodium.ts'

const native = loadSodiumBackend()

if (native == null) {
  throw new Error('the tests compare all crypto back ends, and sodium-native did not load')
}

export const BACKENDS = [native, portableBackend, nobleBackend]

export function fromHex (text): Uint8Array {
  return Uint8Array.from(Buffer.from(text, 'hex'))
}

export function toHex (bytes): string | undefined {
  return bytes == null ? undefined : Buffer.from(bytes).toString('hex')
}
