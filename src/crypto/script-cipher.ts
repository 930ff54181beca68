import { chacha20poly1305 } from '@noble/ciphers/chacha.js'
import { unlessThrown } from '../base/index.ts'
import { TAG_LENGTH } from './backend.ts'
import type { PacketCipher } from './backend.ts'

export const scriptCipher: PacketCipher = {
  seal (key, nonce, box, associatedData) {
    box.set(chacha20poly1305(key, nonce, associatedData).encrypt(box.subarray(0, box.length - TAG_LENGTH)))
  },

  open (key, nonce, box, associatedData) {
    return unlessThrown(() => chacha20poly1305(key, nonce, associatedData).decrypt(box))
  }
}
