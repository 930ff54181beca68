// For the peers that leave signing to their user: the same native Ed25519 that we and hyperdht use
import sodium from 'sodium-native'

export function keyPair (seed) {
  const publicKey = Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES)
  const secretKey = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES)

  sodium.crypto_sign_seed_keypair(publicKey, secretKey, seed)

  return { publicKey, secretKey }
}

export function sign (message, secretKey) {
  const signature = Buffer.alloc(sodium.crypto_sign_BYTES)

  sodium.crypto_sign_detached(signature, message, secretKey)

  return signature
}

export const verify = (signature, message, publicKey) => sodium.crypto_sign_verify_detached(signature, message, publicKey)
