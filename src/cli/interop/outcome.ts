import { equals } from '../../base/index.ts'

/**
 * - `fault`: wrong in a way that tesseras-dht 0.1.0 is known for, and that we tolerate
 * - `skip`: the peer does not offer this, or a check that it rests on did not pass
 */
export type CheckStatus = 'pass' | 'fail' | 'fault' | 'skip'

export const FAULTS = {
  'dtun-ping-reply': 'it answers DtunPing with 0x42, not 0x22',
  'misplaced-reply-fields': 'it writes index, total and flag over the target, at offset 24 and not 36',
  'anyone-deletes': 'a stranger\'s TTL 0 deletes the value'
}

export type Fault = keyof typeof FAULTS

export interface Outcome {
  status: CheckStatus
  detail: string
  fault?: Fault
}

export function demand (condition: boolean, otherwise: string): asserts condition {
  if (!condition) {
    throw new Error(otherwise)
  }
}

export function skip (detail: string): Outcome {
  return { status: 'skip', detail }
}

export function fault (name: Fault): Outcome {
  return { status: 'fault', fault: name, detail: `${name}: ${FAULTS[name]}` }
}

export function sameBytes (a: Uint8Array | undefined, b: Uint8Array): boolean {
  return a != null && equals(a, b)
}
