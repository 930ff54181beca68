import { portableBackend } from './portable.ts'
import { loadSodiumBackend } from './sodium.ts'
import type { CryptoBackend } from './backend.ts'

let fastest: CryptoBackend | undefined

/**
 * sodium-native where it loads, and the portable back end elsewhere
 */
export function defaultBackend (): CryptoBackend {
  fastest ??= loadSodiumBackend() ?? portableBackend

  return fastest
}
