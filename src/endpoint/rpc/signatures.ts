import { concat, fromText } from '../../base/index.ts'
import { hmacSha256 } from '../../crypto/hash.ts'
import { encodeEnvelope } from '../../wire/index.ts'
import type { CryptoBackend, Signer } from '../../crypto/backend.ts'
import type { Envelope, EnvelopeHeader } from '../../wire/index.ts'

const PRIVATE_NETWORK_PREFIX = fromText('tesseras private network 1\0')

/**
 * Signs and checks envelopes. In a private network the signature covers a MAC
 * of the packet, so that one without the key can neither make nor check it.
 */
export class Signatures {
  private readonly crypto: CryptoBackend
  private readonly signer: Signer
  readonly #networkKey?: Uint8Array

  constructor (crypto: CryptoBackend, signer: Signer, networkKey?: Uint8Array) {
    this.crypto = crypto
    this.signer = signer
    this.#networkKey = networkKey
  }

  seal (header: EnvelopeHeader, body: Uint8Array): Uint8Array {
    return encodeEnvelope(header, body, bytes => this.signer.sign(this.bind(bytes)))
  }

  verify ({ publicKey, signed, signature }: Envelope): boolean {
    return this.crypto.verify(publicKey, this.bind(signed), signature)
  }

  private bind (bytes: Uint8Array): Uint8Array {
    return this.#networkKey == null ? bytes : concat([PRIVATE_NETWORK_PREFIX, hmacSha256(this.#networkKey, bytes)])
  }
}
