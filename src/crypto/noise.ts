/**
 * The two messages of Noise_IK_25519_ChaChaPoly_SHA256 (Noise revision 34):
 *
 * ```
 * <- s
 * ...
 * -> e, es, s, ss
 * <- e, ee, se
 * ```
 *
 * Reading a message changes no state, so a forged one cannot spoil a handshake.
 */

import { NO_BYTES, concat, fromText } from '../base/index.ts'
import { KEY_LENGTH, TAG_LENGTH } from './backend.ts'
import { hkdf, sha256 } from './hash.ts'
import type { AgreementKey, CryptoBackend } from './backend.ts'

// exactly as long as a hash, so it is the first hash as it stands
const PROTOCOL_NAME = fromText('Noise_IK_25519_ChaChaPoly_SHA256')
const SEALED_KEY_LENGTH = KEY_LENGTH + TAG_LENGTH

export class HandshakeError extends Error {
  static name = 'HandshakeError'
  name = 'HandshakeError'
}

export interface TransportKeys {
  readonly send: Uint8Array
  readonly receive: Uint8Array
  readonly handshakeHash: Uint8Array
}

export interface HandshakeParty {
  readonly crypto: CryptoBackend
  readonly prologue: Uint8Array
  readonly staticKey: AgreementKey
}

const scratchNonce = new Uint8Array(12)
const nonceView = new DataView(scratchNonce.buffer)

/**
 * The cipher's nonce for a counter below 2^32. It is valid until the next call.
 */
export function nonceFor (counter: number): Uint8Array {
  nonceView.setUint32(4, counter, true)

  return scratchNonce
}

/**
 * In IK each key seals exactly one field, so the nonce is always 0
 */
class SymmetricState {
  private readonly crypto: CryptoBackend
  private chainingKey: Uint8Array
  private hash: Uint8Array
  private key: Uint8Array = NO_BYTES

  constructor (crypto: CryptoBackend, chainingKey: Uint8Array = PROTOCOL_NAME, hash: Uint8Array = PROTOCOL_NAME) {
    this.crypto = crypto
    this.chainingKey = chainingKey
    this.hash = hash
  }

  fork (): SymmetricState {
    return new SymmetricState(this.crypto, this.chainingKey, this.hash)
  }

  mixHash (data: Uint8Array): this {
    this.hash = sha256(this.hash, data)

    return this
  }

  mixAgreement (ours: AgreementKey, theirs: Uint8Array): this {
    const secret = theirs.length === KEY_LENGTH ? ours.agree(theirs) : undefined

    if (secret == null) {
      throw new HandshakeError('the key is truncated or of small order')
    }

    [this.chainingKey, this.key] = hkdf(this.chainingKey, secret)

    return this
  }

  encrypt (plaintext: Uint8Array): Uint8Array {
    const box = concat([plaintext, new Uint8Array(TAG_LENGTH)])
    this.crypto.seal(this.key, nonceFor(0), box, this.hash)
    this.mixHash(box)

    return box
  }

  decrypt (box: Uint8Array): Uint8Array {
    const plaintext = this.crypto.open(this.key, nonceFor(0), concat([box]), this.hash)

    if (plaintext == null) {
      throw new HandshakeError('the message is not for this key')
    }

    this.mixHash(box)

    return plaintext
  }

  split (role: 'initiator' | 'responder'): TransportKeys {
    const [first, second] = hkdf(this.chainingKey, NO_BYTES)
    const [send, receive] = role === 'initiator' ? [first, second] : [second, first]

    return { send, receive, handshakeHash: this.hash }
  }
}

export interface SentInitiation {
  readonly message: Uint8Array

  /**
   * Throws `HandshakeError` unless the responder wrote this
   */
  readResponse(message: Uint8Array): { payload: Uint8Array, keys: TransportKeys }
}

export function writeInitiation (party: HandshakeParty, ephemeral: AgreementKey, remoteStatic: Uint8Array, payload: Uint8Array): SentInitiation {
  const state = new SymmetricState(party.crypto).mixHash(party.prologue).mixHash(remoteStatic).mixHash(ephemeral.publicKey)
  const sealedStatic = state.mixAgreement(ephemeral, remoteStatic).encrypt(party.staticKey.publicKey)
  const sealedPayload = state.mixAgreement(party.staticKey, remoteStatic).encrypt(payload)

  return {
    message: concat([ephemeral.publicKey, sealedStatic, sealedPayload]),
    readResponse (message) {
      const remoteEphemeral = message.subarray(0, KEY_LENGTH)
      const next = state.fork().mixHash(remoteEphemeral).mixAgreement(ephemeral, remoteEphemeral).mixAgreement(party.staticKey, remoteEphemeral)

      return { payload: next.decrypt(message.subarray(KEY_LENGTH)), keys: next.split('initiator') }
    }
  }
}

export interface ReceivedInitiation {
  readonly remoteStatic: Uint8Array
  readonly payload: Uint8Array
  writeResponse(ephemeral: AgreementKey, payload: Uint8Array): { message: Uint8Array, keys: TransportKeys }
}

/**
 * Throws `HandshakeError` unless the message was written for this party
 */
export function readInitiation (party: HandshakeParty, message: Uint8Array): ReceivedInitiation {
  const remoteEphemeral = message.subarray(0, KEY_LENGTH)
  const state = new SymmetricState(party.crypto).mixHash(party.prologue).mixHash(party.staticKey.publicKey).mixHash(remoteEphemeral)
  const remoteStatic = state.mixAgreement(party.staticKey, remoteEphemeral).decrypt(message.subarray(KEY_LENGTH, KEY_LENGTH + SEALED_KEY_LENGTH))

  return {
    remoteStatic,
    payload: state.mixAgreement(party.staticKey, remoteStatic).decrypt(message.subarray(KEY_LENGTH + SEALED_KEY_LENGTH)),
    writeResponse (ephemeral, payload) {
      const next = state.fork().mixHash(ephemeral.publicKey).mixAgreement(ephemeral, remoteEphemeral).mixAgreement(ephemeral, remoteStatic)

      return { message: concat([ephemeral.publicKey, next.encrypt(payload)]), keys: next.split('responder') }
    }
  }
}
