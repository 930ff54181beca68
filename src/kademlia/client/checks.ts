import { fromHex } from '../../base/index.ts'
import { sha256 } from '../../crypto/hash.ts'
import { RECORD_ID_LENGTH, idFromBytes } from '../../wire/index.ts'
import { fromWire } from '../record.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { Selection, WireRecord } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord, Verifier } from '../record.ts'

export class ForgedRecordError extends Error {
  static name = 'ForgedRecordError'
  name = 'ForgedRecordError'
}

export interface ChecksComponents extends KademliaContext {
  verifier: Verifier
}

/**
 * Whether a record is genuine. Honest nodes pass on only what they have checked, so a forgery counts against its sender.
 */
export function isGenuine ({ verifier, endpoint, counters }: ChecksComponents, record: SignedRecord, from: MessageSource): boolean {
  if (verifier.verify(record)) {
    return true
  }

  counters.forged++
  endpoint.bans.report(from, 'sent a forged record')

  return false
}

/**
 * Reads one record of an answer, and throws unless it is genuine and what we asked for
 */
export function checkAnswer (components: ChecksComponents, wire: WireRecord, { keyId, publisher }: Selection, from: MessageSource): SignedRecord {
  const record = fromWire(wire)

  if (!isGenuine(components, record, from) || record.keyId !== keyId || (publisher != null && record.publisher !== publisher)) {
    throw new ForgedRecordError(`${from.id} sent a record that is forged, or not the one asked for`)
  }

  return record
}

/**
 * Equal for two nodes that hold the same records, so that only one need be read
 */
export function digestOfSet (records: Array<{ id: string, hasValue: boolean }>): string {
  const lines = records.map(({ id, hasValue }) => `${id}${hasValue ? '01' : '00'}`).sort()

  return idFromBytes(sha256(fromHex(lines.join(''))).subarray(0, RECORD_ID_LENGTH))
}

/**
 * The same for living values alone, which is all that a watcher and its holders need agree on
 */
export function digestOfValues (values: Array<{ id: string }>): string {
  return digestOfSet(values.map(({ id }) => ({ id, hasValue: true })))
}
