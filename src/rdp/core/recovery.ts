import { Deque, RttEstimator, backOff } from '../../base/index.ts'
import { DeliveryMeter } from './delivery.ts'
import type { DeliveryMark } from './delivery.ts'
import type { RttTuning } from '../../base/index.ts'
import type { Range } from '../../wire/index.ts'
import type { CongestionController } from '../congestion/interface.ts'

/**
 * About what the headers under a segment's data take on the wire
 */
export const PACKET_OVERHEAD = 80

/**
 * How long after the last sign of reordering we still allow for more of it, in ms
 */
const REORDER_MEMORY = 10_000

const RTT_TUNING: RttTuning = { firstVariation: 1 / 2, minSlack: smoothed => Math.max(smoothed / 4, 10) }

/**
 * How long to wait after `failures` unanswered tries. The wait stops growing
 * at 2 s, so that a path that comes back is soon in use again.
 */
export function retryDelay ({ timeout }: RttEstimator, failures: number): number {
  return Math.max(timeout, backOff({ first: timeout, max: 2000 }, failures))
}

export class SentSegment implements DeliveryMark {
  readonly sequence: number

  /**
   * Room for the header, then the data
   */
  readonly parts: Uint8Array[]
  readonly length: number
  readonly fin: boolean
  state: 'flying' | 'lost' | 'acked' = 'lost'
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

  constructor (sequence: number, parts: Uint8Array[], length: number, fin: boolean) {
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
 * The segments that were sent and are not yet acknowledged in order. A segment
 * is lost once a later one has arrived and its own time is up (RFC 8985).
 */
export class LossRecovery {
  rtt: RttEstimator
  controller: CongestionController
  meter = new DeliveryMeter()

  /**
   * The bytes that are thought to be on the path
   */
  bytes = 0

  /**
   * The last segment acknowledged in order. Our SYN is segment 0.
   */
  acked = 0

  /**
   * When to call `detectLoss` next
   */
  lossAt = Infinity

  private readonly bySequence = new Deque<SentSegment>()

  /**
   * Segments that have changed state stay in these two until they reach an end
   */
  private readonly byTime = new Deque<SentSegment>()
  private readonly lost = new Deque<SentSegment>()

  private transmissions = 0
  private lastArrived = 0
  private lastOnOldPath = 0
  private reorderShare = 0
  private reorderedAt = -Infinity

  /**
   * What the acknowledgement in hand has brought so far
   */
  private newBytes = 0
  private newest?: SentSegment

  constructor (rtt: number, controller: CongestionController) {
    this.rtt = new RttEstimator(rtt, RTT_TUNING)
    this.controller = controller
  }

  get count (): number {
    return this.bySequence.length
  }

  get nextSequence (): number {
    return this.acked + this.count + 1
  }

  add (parts: Uint8Array[], length: number, fin: boolean): SentSegment {
    const segment = new SentSegment(this.nextSequence, parts, length, fin)
    this.bySequence.push(segment)

    return segment
  }

  transmit (segment: SentSegment, now: number): void {
    this.meter.mark(segment, now, this.bytes)
    segment.order = ++this.transmissions
    segment.transmissions++

    if (segment.state !== 'flying') {
      segment.state = 'flying'
      this.bytes += segment.size
      this.byTime.push(segment)
    }
  }

  firstLost (): SentSegment | undefined {
    while (this.lost.length > 0 && this.lost.at(0)?.state !== 'lost') {
      this.lost.shift()
    }

    return this.lost.at(0)
  }

  lastFlying (): SentSegment | undefined {
    while (this.byTime.length > 0 && this.byTime.at(this.byTime.length - 1)?.state !== 'flying') {
      this.byTime.pop()
    }

    return this.byTime.at(this.byTime.length - 1)
  }

  /**
   * Returns whether this told us anything new. `ack` must be below `nextSequence`.
   */
  acknowledge (ack: number, ranges: readonly Range[], now: number, segmentSize: number): boolean {
    this.settle(this.acked + 1, ack, now)

    for (; this.acked < ack; this.acked++) {
      this.bySequence.shift()
    }

    for (const { first, last } of ranges) {
      this.settle(Math.max(ack + first, this.acked + 1), ack + last, now)
    }

    const { newBytes: bytes, newest } = this
    this.newBytes = 0
    this.newest = undefined

    if (newest !== undefined) {
      this.measure(newest, bytes, now, segmentSize)
    }

    return bytes > 0
  }

  detectLoss (now: number): void {
    const share = now - this.reorderedAt < REORDER_MEMORY ? this.reorderShare : 1 / 8
    const patience = Math.max(this.rtt.latest, this.rtt.smoothed) + Math.max(1, share * this.rtt.smoothed)
    this.lossAt = Infinity

    for (let segment = this.byTime.at(0); segment !== undefined; segment = this.byTime.at(0)) {
      if (segment.state === 'flying') {
        if (segment.order > this.lastArrived) {
          return
        }

        if (now < segment.sentAt + patience) {
          this.lossAt = segment.sentAt + patience
          return
        }

        this.giveUp(segment)
        this.controller.onLoss({ now, bytes: segment.size, sentAt: segment.sentAt, inFlight: this.bytes })
      }

      this.byTime.shift()
    }
  }

  /**
   * Forgets all that was measured, and queues whatever is in flight to be sent again
   */
  restart (rtt: number, controller: CongestionController): void {
    for (let segment = this.byTime.shift(); segment !== undefined; segment = this.byTime.shift()) {
      if (segment.state === 'flying') {
        this.giveUp(segment)
      }
    }

    this.rtt = new RttEstimator(rtt, RTT_TUNING)
    this.controller = controller
    this.meter = new DeliveryMeter()
    this.lastOnOldPath = this.transmissions
    this.lossAt = Infinity
  }

  private giveUp (segment: SentSegment): void {
    segment.state = 'lost'
    this.bytes -= segment.size
    this.lost.push(segment)
  }

  /**
   * Ranges repeat from one acknowledgement to the next, so this jumps over what it has seen
   */
  private settle (first: number, last: number, now: number): void {
    const start = this.bySequence.at(first - this.acked - 1)

    if (start === undefined) {
      return
    }

    for (let segment: SentSegment | undefined = start; segment !== undefined && segment.sequence <= last; segment = this.bySequence.at(segment.ackedThrough - this.acked)) {
      if (segment.state !== 'acked') {
        this.arrive(segment, now)
      }

      start.ackedThrough = segment.ackedThrough
    }
  }

  private arrive (segment: SentSegment, now: number): void {
    const { state } = segment

    segment.state = 'acked'
    this.newBytes += segment.size
    this.bytes -= state === 'flying' ? segment.size : 0

    if (segment.order <= this.lastOnOldPath) {
      return
    }

    this.meter.count(segment.size, now)

    // an answer this soon after a resend is to the earlier copy
    const tooSoon = segment.transmissions > 1 && now - segment.sentAt < Math.min(this.rtt.min, this.rtt.smoothed) * 0.75

    if (state === 'lost' || (tooSoon && segment.order < this.transmissions)) {
      this.allowMoreReordering(now)
    }

    if (!tooSoon && segment.order > (this.newest?.order ?? 0)) {
      this.newest = segment
    }
  }

  private allowMoreReordering (now: number): void {
    const since = now - this.reorderedAt

    if (since > this.rtt.smoothed) {
      this.reorderShare = since < REORDER_MEMORY ? Math.min(1, this.reorderShare * 2) : 1 / 4
      this.reorderedAt = now
    }
  }

  private measure (newest: SentSegment, bytes: number, now: number, segmentSize: number): void {
    const rtt = newest.transmissions === 1 ? now - newest.sentAt : undefined

    if (rtt !== undefined) {
      this.rtt.update(rtt)
    }

    this.lastArrived = Math.max(this.lastArrived, newest.order)
    this.detectLoss(now)
    this.controller.onAck({
      now,
      bytes,
      inFlight: this.bytes,
      rtt,
      deliveryRate: this.meter.rate(newest, this.rtt.min),
      appLimited: newest.appLimited,
      endsRound: this.meter.endsRound(newest),
      segmentSize: segmentSize + PACKET_OVERHEAD
    })
  }
}
