import { ACK, FIN, NO_RANGES, RESET_REASONS, RST, SYN, encodeHeader } from '../../wire/index.ts'
import type { ResetReason, Segment } from '../../wire/index.ts'

/**
 * Answers for segments that belong to no connection. Each takes its numbers
 * from the segment that it answers, and so cannot be taken for part of another.
 */

function reply (to: Segment, flags: number, data: Uint8Array): Uint8Array[] {
  const header = { flags, sourcePort: to.destinationPort, destinationPort: to.sourcePort, sequence: to.ack + 1, ack: to.sequence, credit: 0, ranges: NO_RANGES }

  return [encodeHeader(header, data.length), data]
}

export function resetFor (segment: Segment, reason: ResetReason): Uint8Array[] {
  return reply(segment, RST | ACK, Uint8Array.of(RESET_REASONS.indexOf(reason)))
}

export function isOpening (segment: Segment): boolean {
  return (segment.flags & (SYN | ACK | RST)) === SYN
}

/**
 * Whether the segment takes up a sequence number
 */
export function isSequenced (segment: Segment): boolean {
  return (segment.flags & FIN) !== 0 || segment.data.length > 0
}
