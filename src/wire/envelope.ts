/**
 * The signed envelope, which is the v0 packet:
 *
 * `magic [2] · version [1] · code [1] · length [2] · flags [2] · source [32] · destination [32] · body · signature [64]`
 */

import { readUint, toHex } from '../base/index.ts'
import { SIGNATURE_LENGTH } from '../crypto/backend.ts'
import { Writer } from './codec.ts'
import { ID_LENGTH, ZERO_ID } from './id.ts'
import type { NodeId } from './id.ts'

export const MAGIC = 0x7e55
export const HEADER_LENGTH = 72

const VERSION = 0
const SOURCE_OFFSET = 8
const DESTINATION_OFFSET = SOURCE_OFFSET + ID_LENGTH

export const ENVELOPE_OVERHEAD = HEADER_LENGTH + SIGNATURE_LENGTH

/**
 * v0 nodes send up to 4 KiB, and leave fragmenting to IP
 */
const MAX_PACKET_LENGTH = 4096 + SIGNATURE_LENGTH

/**
 * What a sender says of itself, in the field that v0 reserves
 */
export const SenderFlag = { extensions: 0x01, serving: 0x02, dualStack: 0x04, otherPort: 0x08, webPort: 0x10 } as const

export interface EnvelopeHeader {
  readonly code: number
  readonly flags: number
  readonly source: NodeId
  readonly destination: NodeId
}

export interface Envelope extends EnvelopeHeader {
  readonly body: Uint8Array
  readonly publicKey: Uint8Array

  /**
   * Header and body: what the signature covers
   */
  readonly signed: Uint8Array
  readonly signature: Uint8Array
}

export function encodeEnvelope ({ code, flags, source, destination }: EnvelopeHeader, body: Uint8Array, sign: (bytes: Uint8Array) => Uint8Array): Uint8Array {
  const writer = new Writer(ENVELOPE_OVERHEAD + body.length)
    .uint(MAGIC, 2).uint(VERSION, 1).uint(code, 1).uint(HEADER_LENGTH + body.length, 2).uint(flags, 2)
    .id(source).id(destination).bytes(body)

  return writer.bytes(sign(writer.finish())).finish()
}

/**
 * Checks the framing, but not the signature. It returns `undefined` rather
 * than throw, since garbage must cost next to nothing.
 */
export function decodeEnvelope (packet: Uint8Array): Envelope | undefined {
  const length = packet.length - SIGNATURE_LENGTH

  if (length < HEADER_LENGTH || packet.length > MAX_PACKET_LENGTH || readUint(packet, 0, 2) !== MAGIC || packet[2] !== VERSION || readUint(packet, 4, 2) !== length) {
    return undefined
  }

  const source = toHex(packet, SOURCE_OFFSET, DESTINATION_OFFSET)

  if (source === ZERO_ID) {
    return undefined
  }

  return {
    code: packet[3],
    flags: readUint(packet, 6, 2),
    source,
    destination: toHex(packet, DESTINATION_OFFSET, HEADER_LENGTH),
    body: packet.subarray(HEADER_LENGTH, length),
    publicKey: packet.subarray(SOURCE_OFFSET, DESTINATION_OFFSET),
    signed: packet.subarray(0, length),
    signature: packet.subarray(length)
  }
}
