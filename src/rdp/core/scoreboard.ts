import { Deque } from '../../base/index.ts'
import type { DeliveryMark } from './delivery.ts'
import type { Range } from '../../wire/index.ts'

/**
 * About what the headers under a segment's data take on the wire
 */
export const PACKET_OVERHEAD = 80

export class SentSegment implements DeliveryMark {
  readonly scoreboard: Scoreboard
  readonly sequence: number

  /**
   * Room for the header, then the data
   */
  readonly parts: Uint8Array[]
  readonly length: number
  readonly fin: boolean

  /**
   * A settled segment was acknowledged, or its connection has closed
   */
  state: 'flying' | 'lost' | 'settled' = 'lost'
  acked = false
  transmissions = 0

  /**
   * The rank of its last transmission among all that were made
   */
  order = 0

  /**
   * Once acknowledged: so is everything from here up to this sequence number
   */
  ackedThrough: number

  sentAt = 0
  delivered = 0
  deliveredAt = 0
  intervalStart = 0
  appLimited = false

  constructor (scoreboard: Scoreboard, sequence: number, parts: Uint8Array[], length: number, fin: boolean) {
    this.scoreboard = scoreboard
    this.sequence = sequence
    this.ackedThrough = sequence
    this.parts = parts
    this.length = length
    this.fin = fin
  }

  get size (): number {
    return this.length + PACKET_OVERHEAD
  }
}

/**
 * One connection's segments that were sent and are not yet acknowledged in order (RFC 6675, 3).
 * The peer's SYN limits how many there are.
 */
export class Scoreboard {
  /**
   * The last segment acknowledged in order. Our SYN is segment 0.
   */
  acked = 0

  /**
   * This connection's share of the bytes in flight
   */
  bytes = 0

  /**
   * Since when it has waited for an acknowledgement, if it holds any segment
   */
  waitingSince = 0

  /**
   * The `order` of its last transmission, and of the last one that is known to have arrived
   */
  lastSent = 0
  lastArrived = 0

  private readonly segments = new Deque<SentSegment>()

  get count (): number {
    return this.segments.length
  }

  get nextSequence (): number {
    return this.acked + this.count + 1
  }

  add (parts: Uint8Array[], length: number, fin: boolean, now: number): SentSegment {
    const segment = new SentSegment(this, this.nextSequence, parts, length, fin)

    this.waitingSince = this.count === 0 ? now : this.waitingSince
    this.segments.push(segment)

    return segment
  }

  /**
   * Returns the segments that this acknowledges for the first time. `ack` must be below `nextSequence`.
   */
  acknowledge (ack: number, ranges: readonly Range[], now: number): SentSegment[] {
    const arrived: SentSegment[] = []

    this.collect(this.acked + 1, ack, arrived)

    for (; this.acked < ack; this.acked++) {
      this.segments.shift()
    }

    for (const { first, last } of ranges) {
      this.collect(Math.max(ack + first, this.acked + 1), ack + last, arrived)
    }

    this.waitingSince = arrived.length > 0 ? now : this.waitingSince

    return arrived
  }

  unacknowledged (): SentSegment[] {
    return Array.from({ length: this.count }, (_, index) => this.segments.at(index) ?? []).flat().filter(segment => !segment.acked)
  }

  /**
   * Ranges repeat from one acknowledgement to the next, so this jumps over what it has seen
   */
  private collect (first: number, last: number, arrived: SentSegment[]): void {
    const start = this.segments.at(first - this.acked - 1)

    if (start === undefined) {
      return
    }

    for (let segment: SentSegment | undefined = start; segment !== undefined && segment.sequence <= last; segment = this.segments.at(segment.ackedThrough - this.acked)) {
      if (!segment.acked) {
        segment.acked = true
        arrived.push(segment)
      }

      start.ackedThrough = segment.ackedThrough
    }
  }
}
