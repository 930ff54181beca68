import { concat, fromText } from '../../../base/index.ts'
import { KEY_LENGTH } from '../../../crypto/backend.ts'
import { sha256 } from '../../../crypto/hash.ts'
import { toAgreementKey } from '../../../crypto/identity.ts'
import { idToBytes } from '../../../wire/index.ts'
import type { AgreementKey } from '../../../crypto/backend.ts'
import type { HandshakeParty } from '../../../crypto/noise.ts'
import type { NodeId } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'

const PROLOGUE_PREFIX = fromText('tesseras channel 1\0')

/**
 * Ties Noise to node IDs. An X25519 key drops the sign bit of the Ed25519 key,
 * so both full IDs are bound too: the responder's by the prologue, and the
 * initiator's by the first payload.
 */
export class HandshakeKeys {
  private readonly context: Pick<Context, 'crypto' | 'random'>
  readonly #networkTag: Uint8Array
  readonly #staticKey: AgreementKey

  constructor (context: Pick<Context, 'crypto' | 'random'>, seed: Uint8Array, networkKey?: Uint8Array) {
    this.context = context
    this.#staticKey = toAgreementKey(context.crypto, seed)
    this.#networkTag = networkKey == null ? new Uint8Array(0) : sha256(networkKey)
  }

  party (responder: NodeId): HandshakeParty {
    return { crypto: this.context.crypto, staticKey: this.#staticKey, prologue: concat([PROLOGUE_PREFIX, idToBytes(responder), this.#networkTag]) }
  }

  ephemeral (): AgreementKey {
    return this.context.crypto.agreementKey(this.context.random.bytes(KEY_LENGTH))
  }

  staticKeyOf (peer: NodeId): Uint8Array | undefined {
    return this.context.crypto.toAgreementPublicKey(idToBytes(peer))
  }
}
