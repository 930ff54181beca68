import type { Random } from '../../base/index.ts'
import type { Network } from '../interface.ts'

const NO_SOCKETS = 'a browser has no UDP sockets'

/**
 * What one call of `getRandomValues` may fill
 */
const MAX_RANDOM_BYTES = 65_536

export const pageRandom: Random = {
  bytes (length) {
    const bytes = new Uint8Array(length)

    for (let at = 0; at < length; at += MAX_RANDOM_BYTES) {
      crypto.getRandomValues(bytes.subarray(at, at + MAX_RANDOM_BYTES))
    }

    return bytes
  },
  uint32: () => crypto.getRandomValues(new Uint32Array(1))[0]
}

export const pageNetwork: Network = {
  obstacle: NO_SOCKETS,
  bind: async () => { throw new Error(NO_SOCKETS) },
  resolve: async () => { throw new Error('a browser cannot look up names') },
  interfaces: () => [],

  // a worklet or a test runner has no such events
  watch (onChange, signal) {
    globalThis.addEventListener?.('online', onChange, { signal })
    globalThis.addEventListener?.('offline', onChange, { signal })
  }
}
