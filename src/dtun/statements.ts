import { concat, fromText, unlessThrown } from '../base/index.ts'
import { decode, encode, idToBytes, punchSignal, registration } from '../wire/index.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Codec, NodeId, Statement } from '../wire/index.ts'

/**
 * Signs what must pass through a rendezvous unchanged. The signature also covers
 * the kind of statement and whom it is about, so it fits no other use.
 */
class StatementKind<T> {
  private readonly prefix: Uint8Array
  private readonly codec: Codec<T>

  constructor (name: string, codec: Codec<T>) {
    this.prefix = fromText(`tesseras ${name} 1\0`)
    this.codec = codec
  }

  sign ({ signer }: Pick<Endpoint, 'signer'>, subject: NodeId, value: T): Statement {
    const fields = encode(this.codec, value)

    return { fields, signature: signer.sign(this.signedBytes(subject, fields)) }
  }

  /**
   * The fields, unless the statement is forged or malformed
   */
  open ({ crypto }: Pick<Endpoint, 'crypto'>, author: NodeId, subject: NodeId, { fields, signature }: Statement): T | undefined {
    return unlessThrown(() => crypto.verify(idToBytes(author), this.signedBytes(subject, fields), signature) ? decode(this.codec, fields) : undefined)
  }

  private signedBytes (subject: NodeId, fields: Uint8Array): Uint8Array {
    return concat([this.prefix, idToBytes(subject), fields])
  }
}

/**
 * Its subject is its author
 */
export const Registrations = new StatementKind('registration', registration)

/**
 * Their subject is the other end of the punch
 */
export const Calls = new StatementKind('punch call', punchSignal)
export const Answers = new StatementKind('punch answer', punchSignal)
