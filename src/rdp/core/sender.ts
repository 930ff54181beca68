import { SEGMENT_HEADER_LENGTH } from '../../wire/index.ts'
import { SEGMENT_CHARGE, costOf, unwrap } from './credit.ts'
import { Pacer } from './pacer.ts'
import { MAX_SEGMENTS } from './receiver.ts'
import { LossRecovery, retryDelay } from './recovery.ts'
import { SendQueue } from './send-queue.ts'
import type { SentSegment } from './recovery.ts'
import type { Range } from '../../wire/index.ts'
import type { CongestionControl } from '../congestion/interface.ts'

/**
 * The most that leaves before we ask for an acknowledgement, and let the event loop turn
 */
const MAX_BURST_BYTES = 256 * 1024
const MAX_BURST_SEGMENTS = 32

/**
 * The queue holds a few ms of sending: enough to outlast a turn of the event
 * loop, and not so much that one stream of a muxer delays the others
 */
const QUEUE_TIME = 4
const MIN_QUEUE = 64 * 1024
const MAX_QUEUE = 1024 * 1024

/**
 * The path is in doubt after this many unanswered probes, and this many ms
 */
const STALL_PROBES = 2
const STALL_TIME = 400

export interface SenderPath {
  readonly rtt: number
  readonly maxFrameLength: number
}

/**
 * The outbound half of a connection: decides what to send, and when
 */
export class Sender {
  readonly recovery: LossRecovery

  /**
   * The segment that `next` returned is not the last of its burst
   */
  more = false

  /**
   * Since when we have waited for an acknowledgement, if anything is in flight
   */
  waitingSince = 0

  private readonly congestionControl: CongestionControl
  private readonly header: Uint8Array
  private readonly queue = new SendQueue()
  private readonly pacer = new Pacer()
  private fin: 'no' | 'queued' | 'sent' = 'no'
  private frameLength: number
  private maxSegments = MAX_SEGMENTS
  private maxSegmentSize = 0xffff
  private credit = 0
  private creditUsed = 0
  private lastWithData = 0
  private burstBytes = 0
  private burstSegments = 0
  private sentAt = 0
  private probes = 0
  private probeDue = false

  /**
   * `header` becomes the first part of every segment
   */
  constructor (congestionControl: CongestionControl, path: SenderPath, header: Uint8Array) {
    this.congestionControl = congestionControl
    this.header = header
    this.frameLength = path.maxFrameLength
    this.recovery = new LossRecovery(path.rtt, congestionControl({ rtt: path.rtt }))
  }

  /**
   * Our FIN, and all before it, is acknowledged
   */
  get finished (): boolean {
    return this.fin === 'sent' && this.recovery.count === 0
  }

  get closing (): boolean {
    return this.fin !== 'no' && !this.finished
  }

  get awaitsOnlyFin (): boolean {
    return this.fin !== 'no' && this.queue.byteLength === 0 && this.recovery.acked >= this.lastWithData
  }

  /**
   * There is data that the peer has no room for, and nothing in flight whose acknowledgement could bring credit
   */
  get blocked (): boolean {
    return this.recovery.count === 0 && this.queue.byteLength > 0 && this.nextLength() === 0
  }

  /**
   * How full the queue is: the application should wait from 1 up
   */
  get fullness (): number {
    return this.queue.byteLength / Math.max(MIN_QUEUE, Math.min(MAX_QUEUE, this.recovery.controller.pacingRate * QUEUE_TIME))
  }

  private get segmentSize (): number {
    return Math.min(this.maxSegmentSize, this.frameLength - SEGMENT_HEADER_LENGTH)
  }

  setLimits (maxSegments: number, maxSegmentSize: number): void {
    this.maxSegments = Math.max(1, Math.min(MAX_SEGMENTS, maxSegments))
    this.maxSegmentSize = Math.max(1, maxSegmentSize)
  }

  write (chunk: Uint8Array): void {
    this.queue.push(chunk)
  }

  end (): void {
    this.fin = this.fin === 'no' ? 'queued' : this.fin
  }

  handleCredit (wire: number): void {
    this.credit = Math.max(this.credit, unwrap(wire, this.credit))
  }

  handleAck (ack: number, ranges: readonly Range[], now: number): void {
    const stalled = this.isStalled(now)

    if (!this.recovery.acknowledge(ack, ranges, now, this.segmentSize)) {
      return
    }

    // the losses of an outage say nothing of the path's capacity, and what we knew of that may be stale
    if (stalled) {
      this.restart(this.recovery.rtt.smoothed)
    }

    this.waitingSince = now
    this.probes = 0
    this.probeDue = false
  }

  /**
   * Starts afresh on a path with this round trip, and resends what is in flight
   */
  restart (rtt: number): void {
    this.recovery.restart(rtt, this.congestionControl({ rtt }))
    this.probes = 0
    this.probeDue = false
  }

  /**
   * Returns whether the path is in doubt
   */
  handleTimeout (now: number): boolean {
    if (now >= this.recovery.lossAt) {
      this.recovery.detectLoss(now)
    }

    if (now < this.probeAt()) {
      return false
    }

    const stalled = this.isStalled(now)
    this.probes++
    this.probeDue = true

    return stalled
  }

  deadline (): number {
    const sendAt = this.hasWork() && this.hasRoom() ? this.pacer.nextBurst(this.recovery.controller.pacingRate) : Infinity

    return Math.min(sendAt, this.recovery.lossAt, this.probeAt())
  }

  /**
   * The segment to send now, if any
   */
  next (now: number, maxFrameLength: number): SentSegment | undefined {
    const { recovery } = this
    this.frameLength = maxFrameLength
    this.more = false

    const budget = this.pacer.available(now, recovery.controller.pacingRate)
    const segment = this.takeProbe() ?? (budget > 0 && this.hasRoom() ? recovery.firstLost() ?? this.cut(now) : undefined)

    if (segment !== undefined) {
      recovery.transmit(segment, now)
      this.pacer.spend(segment.size)
      this.sentAt = now
    }

    const hasWork = this.hasWork()

    if (!hasWork && this.hasRoom()) {
      recovery.meter.starve(recovery.bytes)
    }

    if (segment !== undefined) {
      this.extendBurst(segment.size, hasWork && this.hasRoom() && budget > segment.size)
    }

    return segment
  }

  private extendBurst (size: number, couldGoOn: boolean): void {
    this.burstBytes += size
    this.burstSegments++

    // a few acknowledgements for each window keep it sliding
    this.more = couldGoOn && this.burstSegments < MAX_BURST_SEGMENTS && this.burstBytes < Math.min(MAX_BURST_BYTES, this.recovery.controller.window / 4)

    if (!this.more) {
      this.burstBytes = 0
      this.burstSegments = 0
    }
  }

  /**
   * The newest segment makes the best probe: its acknowledgement shows up every older loss
   */
  private takeProbe (): SentSegment | undefined {
    const probe = this.probeDue ? this.recovery.lastFlying() : undefined
    this.probeDue = false

    return probe
  }

  private probeAt (): number {
    return this.recovery.bytes === 0 || this.probeDue ? Infinity : Math.max(this.sentAt, this.waitingSince) + retryDelay(this.recovery.rtt, this.probes)
  }

  private isStalled (now: number): boolean {
    return this.probes >= STALL_PROBES && now - this.waitingSince >= STALL_TIME
  }

  private hasRoom (): boolean {
    return this.recovery.bytes === 0 || this.recovery.bytes < this.recovery.controller.window
  }

  private hasWork (): boolean {
    return this.canCut() || this.recovery.firstLost() !== undefined
  }

  private canCut (): boolean {
    return this.recovery.count < this.maxSegments && (this.queue.byteLength === 0 ? this.fin === 'queued' : this.nextLength() > 0)
  }

  private nextLength (): number {
    return Math.max(0, Math.min(this.queue.byteLength, this.segmentSize, this.credit - this.creditUsed - SEGMENT_CHARGE))
  }

  private cut (now: number): SentSegment | undefined {
    if (!this.canCut()) {
      return undefined
    }

    const length = this.nextLength()
    const parts = [this.header]

    this.queue.take(length, parts)
    this.creditUsed += costOf(length)
    this.lastWithData = length > 0 ? this.recovery.nextSequence : this.lastWithData

    if (this.fin === 'queued' && this.queue.byteLength === 0) {
      this.fin = 'sent'
    }

    if (this.recovery.count === 0) {
      this.waitingSince = now
    }

    return this.recovery.add(parts, length, this.fin === 'sent')
  }
}
