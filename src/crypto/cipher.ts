import { createCipheriv, createDecipheriv, createSecretKey, getCiphers } from 'node:crypto'
import { unlessThrown } from '../base/index.ts'
import { TAG_LENGTH } from './backend.ts'
import { scriptCipher } from './script-cipher.ts'
import type { PacketCipher } from './backend.ts'
import type { KeyObject } from 'node:crypto'

// importing a key costs more than using it
const cipherKeys = new WeakMap<Uint8Array, KeyObject>()

function cipherKey (bytes: Uint8Array): KeyObject {
  let key = cipherKeys.get(bytes)

  if (key == null) {
    key = createSecretKey(bytes)
    cipherKeys.set(bytes, key)
  }

  return key
}

const runtimeCipher: PacketCipher = {
  seal (key, nonce, box, associatedData) {
    const plaintextLength = box.length - TAG_LENGTH
    const cipher = createCipheriv('chacha20-poly1305', cipherKey(key), nonce, { authTagLength: TAG_LENGTH })

    if (associatedData != null) {
      cipher.setAAD(associatedData, { plaintextLength })
    }

    box.set(cipher.update(box.subarray(0, plaintextLength)))
    cipher.final()
    box.set(cipher.getAuthTag(), plaintextLength)
  },

  open (key, nonce, box, associatedData) {
    const plaintextLength = box.length - TAG_LENGTH

    if (plaintextLength < 0) {
      return undefined
    }

    return unlessThrown(() => {
      const decipher = createDecipheriv('chacha20-poly1305', cipherKey(key), nonce, { authTagLength: TAG_LENGTH })

      if (associatedData != null) {
        decipher.setAAD(associatedData, { plaintextLength })
      }

      const plaintext = decipher.setAuthTag(box.subarray(plaintextLength)).update(box.subarray(0, plaintextLength))
      decipher.final()

      return plaintext
    })
  }
}

/**
 * ChaCha20-Poly1305 with no addon. Bun's node:crypto lacks it.
 */
export const portableCipher = getCiphers().includes('chacha20-poly1305') ? runtimeCipher : scriptCipher
