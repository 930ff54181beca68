import { SEGMENT_HEADER_LENGTH } from '../../wire/index.ts'
import { Pacer } from './pacer.ts'
import { RepairCopies } from './repair-copies.ts'
import type { LossRecovery } from './recovery.ts'
import type { Scoreboard, SentSegment } from './scoreboard.ts'
import type { Sender } from './sender.ts'

/**
 * The most that leaves before we ask for an acknowledgement
 */
const MAX_BURST_BYTES = 256 * 1024
const MAX_BURST_SEGMENTS = 32

/**
 * A connection's turn lasts this many ms at the pacing rate. Shorter turns would cost acknowledgements, and longer ones delay.
 */
const QUANTUM_TIME = 1

/**
 * The send queues hold a few ms of sending: enough to outlast a turn of the
 * event loop, and not so much that one stream of a muxer delays the others
 */
const QUEUE_TIME = 4
const MIN_QUEUE = 64 * 1024
const MAX_QUEUE = 1024 * 1024

export interface Transmission {
  readonly segment: SentSegment

  /**
   * Another segment of the same connection follows at once
   */
  readonly more: boolean
  readonly endsBurst: boolean
}

/**
 * Decides which segment goes to a peer next, and when. Probes come first, then
 * what was lost, and the connections share the rest by deficit round robin.
 */
export class SendScheduler {
  readonly recovery: LossRecovery

  private readonly pacer = new Pacer()
  private readonly copies = new RepairCopies()

  /**
   * The senders that wait for a turn, in order, and by how many bytes each overran its last one
   */
  private readonly line = new Map<Sender, number>()
  private current?: Sender
  private deficit = 0
  private burstBytes = 0
  private burstSegments = 0

  constructor (recovery: LossRecovery) {
    this.recovery = recovery
  }

  /**
   * How many bytes a connection should hold ready
   */
  get queueTarget (): number {
    return Math.max(MIN_QUEUE, Math.min(MAX_QUEUE, this.recovery.controller.pacingRate * QUEUE_TIME) / (this.line.size + 1))
  }

  /**
   * A few acknowledgements for each window keep it sliding
   */
  private get maxBurst (): number {
    return Math.min(MAX_BURST_BYTES, this.recovery.controller.window / 4)
  }

  /**
   * Puts a sender in line, if it has something to send and is not there yet
   */
  offer (sender: Sender): void {
    if (sender !== this.current && sender.canCut && !this.line.has(sender)) {
      this.line.set(sender, 0)
    }
  }

  remove (sender: Sender): void {
    this.current = this.current === sender ? undefined : this.current
    this.line.delete(sender)
    this.recovery.discard(sender.scoreboard.unacknowledged())
  }

  deadline (): number {
    const { recovery } = this
    const readyAt = recovery.hasRoom && this.upcoming() !== undefined ? 0 : this.copies.deadline()
    const sendAt = Math.max(readyAt, this.pacer.nextBurst(recovery.controller.pacingRate))

    return Math.min(sendAt, recovery.deadline())
  }

  /**
   * The segment to send now, if any
   */
  next (now: number, maxFrameLength: number): Transmission | undefined {
    const { recovery } = this
    recovery.segmentSize = maxFrameLength - SEGMENT_HEADER_LENGTH

    const budget = this.pacer.available(now, recovery.controller.pacingRate)
    const copy = budget > 0 ? this.copies.take(now) : undefined
    const segment = copy ?? recovery.takeProbe() ?? (budget > 0 && recovery.hasRoom ? recovery.firstLost() ?? this.cut(now) : undefined)

    // a copy shares its repair's place in flight
    if (segment !== undefined && copy === undefined) {
      recovery.transmit(segment, now)
      this.copies.handleSent(segment, recovery.rtt)
    }

    this.pacer.spend(segment?.size ?? 0)

    const upcoming = this.upcoming()

    if (upcoming === undefined && recovery.hasRoom) {
      recovery.meter.starve(recovery.bytes)
    }

    if (segment === undefined) {
      return undefined
    }

    const goesOn = this.extendBurst(segment.size, upcoming !== undefined && recovery.hasRoom && budget > segment.size)

    return { segment, more: goesOn && upcoming === segment.scoreboard, endsBurst: !goesOn }
  }

  private extendBurst (size: number, couldGoOn: boolean): boolean {
    this.burstBytes += size
    this.burstSegments++

    if (couldGoOn && this.burstSegments < MAX_BURST_SEGMENTS && this.burstBytes < this.maxBurst) {
      return true
    }

    this.burstBytes = 0
    this.burstSegments = 0

    return false
  }

  /**
   * Whose segment is next, if anyone has one
   */
  private upcoming (): Scoreboard | undefined {
    return (this.recovery.firstLost() ?? this.whoseTurn())?.scoreboard
  }

  private cut (now: number): SentSegment | undefined {
    const segment = this.whoseTurn()?.cut(this.recovery.segmentSize, now)
    this.deficit -= segment?.size ?? 0

    return segment
  }

  private whoseTurn (): Sender | undefined {
    while (this.current === undefined || !this.current.canCut || this.deficit <= 0) {
      if (this.current?.canCut === true) {
        this.line.set(this.current, -this.deficit)
      }

      this.current = this.line.keys().next().value

      if (this.current === undefined) {
        return undefined
      }

      const quantum = Math.max(this.recovery.segmentSize, Math.min(this.maxBurst, this.recovery.controller.pacingRate * QUANTUM_TIME))

      this.deficit = quantum - (this.line.get(this.current) ?? 0)
      this.line.delete(this.current)
    }

    return this.current
  }
}
