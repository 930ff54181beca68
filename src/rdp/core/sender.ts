import { SEGMENT_CHARGE, costOf, unwrap } from './credit.ts'
import { MAX_SEGMENTS } from './receiver.ts'
import { Scoreboard } from './scoreboard.ts'
import { SendQueue } from './send-queue.ts'
import type { SentSegment } from './scoreboard.ts'

/**
 * The outbound half of a connection: cuts what was written into segments, as far as the peer has room
 */
export class Sender {
  readonly scoreboard = new Scoreboard()

  private readonly header: Uint8Array
  private readonly queue = new SendQueue()
  private fin: 'no' | 'queued' | 'sent' = 'no'
  private maxSegments = MAX_SEGMENTS
  private maxSegmentSize = 0xffff
  private credit = 0
  private creditUsed = 0
  private lastWithData = 0

  /**
   * `header` becomes the first part of every segment
   */
  constructor (header: Uint8Array) {
    this.header = header
  }

  /**
   * Our FIN, and all before it, is acknowledged
   */
  get finished (): boolean {
    return this.fin === 'sent' && this.scoreboard.count === 0
  }

  get closing (): boolean {
    return this.fin !== 'no' && !this.finished
  }

  get awaitsOnlyFin (): boolean {
    return this.fin !== 'no' && this.queued === 0 && this.scoreboard.acked >= this.lastWithData
  }

  /**
   * There is data that the peer has no room for, and nothing in flight whose acknowledgement could bring credit
   */
  get blocked (): boolean {
    return this.scoreboard.count === 0 && this.queued > 0 && this.allowance <= 0
  }

  get queued (): number {
    return this.queue.byteLength
  }

  get canCut (): boolean {
    return this.scoreboard.count < this.maxSegments && (this.queued === 0 ? this.fin === 'queued' : this.allowance > 0)
  }

  private get allowance (): number {
    return this.credit - this.creditUsed - SEGMENT_CHARGE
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

  /**
   * Makes the next segment, with up to `segmentSize` bytes of data. Call it only if `canCut`.
   */
  cut (segmentSize: number, now: number): SentSegment {
    const length = Math.max(0, Math.min(this.queued, segmentSize, this.maxSegmentSize, this.allowance))
    const parts = [this.header]

    this.queue.take(length, parts)
    this.creditUsed += costOf(length)
    this.lastWithData = length > 0 ? this.scoreboard.nextSequence : this.lastWithData

    if (this.fin === 'queued' && this.queued === 0) {
      this.fin = 'sent'
    }

    return this.scoreboard.add(parts, length, this.fin === 'sent', now)
  }
}
