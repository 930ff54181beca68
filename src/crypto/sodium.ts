import { createRequire } from 'node:module'
import { unlessThrown } from '../base/index.ts'
import { KEY_LENGTH, SIGNATURE_LENGTH, TAG_LENGTH } from './backend.ts'
import type { CryptoBackend } from './backend.ts'

/**
 * The part of sodium-native that we use; it ships no types. Most functions throw on failure.
 */
interface Sodium {
  crypto_sign_seed_keypair(publicKey: Uint8Array, secretKey: Uint8Array, seed: Uint8Array): void
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean
  crypto_sign_ed25519_pk_to_curve25519(output: Uint8Array, publicKey: Uint8Array): void
  crypto_scalarmult_base(output: Uint8Array, secret: Uint8Array): void
  crypto_scalarmult(output: Uint8Array, secret: Uint8Array, publicKey: Uint8Array): void
  crypto_aead_chacha20poly1305_ietf_encrypt(box: Uint8Array, plaintext: Uint8Array, associatedData: Uint8Array | null, unused: null, nonce: Uint8Array, key: Uint8Array): void
  crypto_aead_chacha20poly1305_ietf_decrypt(plaintext: Uint8Array, unused: null, box: Uint8Array, associatedData: Uint8Array | null, nonce: Uint8Array, key: Uint8Array): void
}

function deriveKey (derive: (output: Uint8Array) => void): Uint8Array | undefined {
  const output = Buffer.alloc(KEY_LENGTH)

  return unlessThrown(() => {
    derive(output)

    return output
  })
}

function wrap (sodium: Sodium): CryptoBackend {
  return {
    name: 'native',

    signer (seed) {
      const publicKey = new Uint8Array(KEY_LENGTH)
      const secretKey = new Uint8Array(2 * KEY_LENGTH)
      sodium.crypto_sign_seed_keypair(publicKey, secretKey, seed)

      return {
        publicKey,
        sign (message) {
          const signature = Buffer.allocUnsafe(SIGNATURE_LENGTH)
          sodium.crypto_sign_detached(signature, message, secretKey)

          return signature
        }
      }
    },

    verify (publicKey, message, signature) {
      return publicKey.length === KEY_LENGTH && signature.length === SIGNATURE_LENGTH &&
        sodium.crypto_sign_verify_detached(signature, message, publicKey)
    },

    agreementKey (secret) {
      const publicKey = new Uint8Array(KEY_LENGTH)
      sodium.crypto_scalarmult_base(publicKey, secret)

      return { publicKey, agree: other => deriveKey(output => { sodium.crypto_scalarmult(output, secret, other) }) }
    },

    toAgreementPublicKey (publicKey) {
      return deriveKey(output => { sodium.crypto_sign_ed25519_pk_to_curve25519(output, publicKey) })
    },

    seal (key, nonce, box, associatedData) {
      sodium.crypto_aead_chacha20poly1305_ietf_encrypt(box, box.subarray(0, box.length - TAG_LENGTH), associatedData ?? null, null, nonce, key)
    },

    open (key, nonce, box, associatedData) {
      if (box.length < TAG_LENGTH) {
        return undefined
      }

      const plaintext = box.subarray(0, box.length - TAG_LENGTH)

      try {
        sodium.crypto_aead_chacha20poly1305_ietf_decrypt(plaintext, null, box, associatedData ?? null, nonce, key)

        return plaintext
      } catch {
        return undefined
      }
    }
  }
}

/**
 * The fast back end, unless sodium-native is absent or has no binary for this machine
 */
export function loadSodiumBackend (): CryptoBackend | undefined {
  // a bundler that writes CommonJS leaves import.meta empty
  return unlessThrown(() => wrap(createRequire(import.meta.url ?? __filename)('sodium-native')))
}
