export interface Signer {
  readonly publicKey: Uint8Array
  sign(message: Uint8Array): Uint8Array
}

export interface AgreementKey {
  readonly publicKey: Uint8Array

  /**
   * The X25519 shared secret, or `undefined` for a key of small order
   */
  agree(publicKey: Uint8Array): Uint8Array | undefined
}

/**
 * The primitives that cost enough to have a form for each runtime. All
 * accept and refuse exactly the same inputs.
 */
export interface CryptoBackend {
  readonly name: string

  /**
   * Packets are sealed and opened by the fast path's addon
   */
  readonly nativeCipher?: boolean

  /**
   * The Ed25519 key of a 32-byte seed
   */
  signer(seed: Uint8Array): Signer

  /**
   * False, and no exception, for any bad input, keys of small order included
   */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean

  /**
   * The X25519 key of a 32-byte secret
   */
  agreementKey(secret: Uint8Array): AgreementKey

  /**
   * The X25519 form of an Ed25519 public key, or `undefined` unless it is a point of prime order
   */
  toAgreementPublicKey(publicKey: Uint8Array): Uint8Array | undefined

  /**
   * ChaCha20-Poly1305 in place. `box` is the plaintext, then 16 bytes of room for the tag. A key's bytes never change once used.
   */
  seal(key: Uint8Array, nonce: Uint8Array, box: Uint8Array, associatedData?: Uint8Array): void

  /**
   * The plaintext, or `undefined` if the tag is wrong. `box` may be overwritten.
   */
  open(key: Uint8Array, nonce: Uint8Array, box: Uint8Array, associatedData?: Uint8Array): Uint8Array | undefined
}

export type PacketCipher = Pick<CryptoBackend, 'seal' | 'open'>

export const KEY_LENGTH = 32
export const TAG_LENGTH = 16
export const SIGNATURE_LENGTH = 64
