import { TAG_LENGTH } from '../../crypto/backend.ts'
import type { CipherAddon } from './addons.ts'
import type { CryptoBackend } from '../../crypto/backend.ts'

/**
 * Gives a back end's packets to the addon. Handshakes, which have associated data, stay with the back end.
 */
export function withNativeCipher (backend: CryptoBackend, addon: CipherAddon): CryptoBackend {
  return {
    ...backend,
    nativeCipher: true,

    seal (key, nonce, box, associatedData) {
      if (associatedData != null) {
        backend.seal(key, nonce, box, associatedData)
      } else if (!addon.seal(key, nonce, box)) {
        // the box may still be plain text, and must not be sent
        throw new Error('OpenSSL could not seal a packet')
      }
    },

    open (key, nonce, box, associatedData) {
      if (associatedData != null) {
        return backend.open(key, nonce, box, associatedData)
      }

      return addon.open(key, nonce, box) ? new Uint8Array(box.buffer, box.byteOffset, box.length - TAG_LENGTH) : undefined
    }
  }
}
