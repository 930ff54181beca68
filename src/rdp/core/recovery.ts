import { Deque, RttEstimator } from '../../base/index.ts'
import { SEGMENT_HEADER_LENGTH } from '../../wire/index.ts'
import { DeliveryMeter } from './delivery.ts'
import { ProbeTimer, STALL_PROBES, STALL_TIME } from './probe-timer.ts'
import { ReorderingWindow } from './reordering.ts'
import { PACKET_OVERHEAD } from './scoreboard.ts'
import type { SentSegment } from './scoreboard.ts'
import type { RttTuning } from '../../base/index.ts'
import type { CongestionControl, CongestionController } from '../congestion/interface.ts'

const RTT_TUNING: RttTuning = { firstVariation: 1 / 2, minSlack: smoothed => Math.max(smoothed / 4, 10) }

export interface PathEstimate {
  readonly rtt: number
  readonly maxFrameLength: number
}

/**
 * All that is in flight to one peer, on whichever connection, and what its fate says of the path.
 * A segment is lost once a later one has arrived and its own time is up (RFC 8985).
 */
export class LossRecovery {
  rtt: RttEstimator
  controller: CongestionController
  meter = new DeliveryMeter()

  /**
   * The most data that fits one packet
   */
  segmentSize: number

  /**
   * The bytes that are thought to be on the path
   */
  bytes = 0

  private readonly congestionControl: CongestionControl
  private readonly probe = new ProbeTimer()
  private readonly reordering = new ReorderingWindow()

  /**
   * The window bounds these two. Segments that have changed state stay in them until they reach an end.
   */
  private readonly byTime = new Deque<SentSegment>()
  private readonly lost = new Deque<SentSegment>()

  private transmissions = 0
  private lastArrived = 0
  private lastOnOldPath = 0
  private lossAt = Infinity
  private fullSizeArrivedAt = -Infinity
  private blackHole = false

  constructor (congestionControl: CongestionControl, { rtt, maxFrameLength }: PathEstimate) {
    this.congestionControl = congestionControl
    this.rtt = new RttEstimator(rtt, RTT_TUNING)
    this.controller = congestionControl({ rtt })
    this.segmentSize = maxFrameLength - SEGMENT_HEADER_LENGTH
  }

  get hasRoom (): boolean {
    return this.bytes === 0 || this.bytes < this.controller.window
  }

  transmit (segment: SentSegment, now: number): void {
    this.meter.mark(segment, now, this.bytes)
    this.probe.sent(now, this.bytes === 0)
    segment.order = segment.scoreboard.lastSent = ++this.transmissions
    segment.transmissions++

    if (segment.state !== 'flying') {
      this.setState(segment, 'flying')
      this.byTime.push(segment)
    }
  }

  firstLost (): SentSegment | undefined {
    while (this.lost.length > 0 && this.lost.at(0)?.state !== 'lost') {
      this.lost.shift()
    }

    return this.lost.at(0)
  }

  /**
   * The newest segment makes the best probe: its acknowledgement shows up every older loss
   */
  takeProbe (): SentSegment | undefined {
    const segment = this.probe.due ? this.lastFlying() : undefined
    this.probe.due = false

    return segment
  }

  /**
   * Takes what one acknowledgement has covered for the first time
   */
  handleArrivals (segments: SentSegment[], now: number): void {
    if (segments.length === 0) {
      return
    }

    let newest: SentSegment | undefined
    let bytes = 0

    for (const segment of segments) {
      bytes += segment.size
      newest = this.arrive(segment, now) && segment.order > (newest?.order ?? 0) ? segment : newest
    }

    const measured = newest?.transmissions === 1

    // The losses of an outage say nothing of the path's capacity, and what we knew of that may be stale.
    // But if the answer is not to a probe, the path was only slow, and the rest is on its way (RFC 5682).
    if (this.probe.isStalled(now) && !measured) {
      this.forgetPath(this.rtt.smoothed)
    } else if (newest !== undefined) {
      this.measure(newest, bytes, now)
    }

    this.probe.answered(now, measured)
  }

  /**
   * Forgets the segments of a connection that has closed
   */
  discard (segments: SentSegment[]): void {
    segments.forEach(segment => { this.setState(segment, 'settled') })
    this.lastFlying()
  }

  /**
   * Forgets all that was measured, and queues whatever is in flight to be sent again
   */
  restart (rtt: number, now: number): void {
    this.forgetPath(rtt)
    this.probe.answered(now, true)
  }

  /**
   * The path answers again, so there is no need to sit out the back-off
   */
  probeNow (): void {
    this.probe.hurry()
  }

  /**
   * Returns whether the path is in doubt
   */
  handleTimeout (now: number): boolean {
    if (now >= this.lossAt) {
      this.detectLoss(now)
    }

    if (this.blackHole) {
      this.blackHole = false
      this.fullSizeArrivedAt = now
      this.restart(this.rtt.smoothed, now)

      return true
    }

    if (now < this.probeAt()) {
      return false
    }

    const stalled = this.probe.isStalled(now)
    this.probe.expire()

    return stalled
  }

  deadline (): number {
    return this.blackHole ? 0 : Math.min(this.lossAt, this.probeAt())
  }

  private forgetPath (rtt: number): void {
    for (let segment = this.byTime.shift(); segment !== undefined; segment = this.byTime.shift()) {
      if (segment.state === 'flying') {
        this.giveUp(segment)
      }
    }

    this.rtt = new RttEstimator(rtt, RTT_TUNING)
    this.controller = this.congestionControl({ rtt })
    this.meter = new DeliveryMeter()
    this.lastOnOldPath = this.transmissions
    this.lossAt = Infinity
  }

  private probeAt (): number {
    return this.bytes === 0 ? Infinity : this.probe.deadline(this.rtt)
  }

  private lastFlying (): SentSegment | undefined {
    while (this.byTime.length > 0 && this.byTime.at(this.byTime.length - 1)?.state !== 'flying') {
      this.byTime.pop()
    }

    return this.byTime.at(this.byTime.length - 1)
  }

  private setState (segment: SentSegment, state: SentSegment['state']): void {
    const change = (state === 'flying' ? segment.size : 0) - (segment.state === 'flying' ? segment.size : 0)

    segment.state = state
    segment.scoreboard.bytes += change
    this.bytes += change
  }

  private giveUp (segment: SentSegment): void {
    this.setState(segment, 'lost')
    this.lost.push(segment)
  }

  /**
   * Returns whether the acknowledgement can be to the segment's last transmission
   */
  private arrive (segment: SentSegment, now: number): boolean {
    const wasLost = segment.state === 'lost'
    this.setState(segment, 'settled')

    if (segment.order <= this.lastOnOldPath) {
      return false
    }

    this.meter.count(segment.size, now)
    this.fullSizeArrivedAt = segment.length >= this.segmentSize ? now : this.fullSizeArrivedAt

    // an answer this soon after a resend is to the earlier copy
    const tooSoon = segment.transmissions > 1 && now - segment.sentAt < Math.min(this.rtt.min, this.rtt.smoothed) * 0.75

    if (wasLost || (tooSoon && segment.order < this.transmissions)) {
      this.reordering.widen(now, this.rtt)
    }

    return !tooSoon
  }

  private measure (newest: SentSegment, bytes: number, now: number): void {
    const { scoreboard } = newest
    const rtt = newest.transmissions === 1 ? now - newest.sentAt : undefined

    if (rtt !== undefined) {
      this.rtt.update(rtt)
    }

    scoreboard.lastArrived = Math.max(scoreboard.lastArrived, newest.order)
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
      segmentSize: this.segmentSize + PACKET_OVERHEAD
    })
  }

  private detectLoss (now: number): void {
    const patience = this.reordering.patience(now, this.rtt)
    this.lossAt = Infinity

    for (let segment = this.byTime.at(0); segment !== undefined; segment = this.byTime.at(0)) {
      if (segment.state === 'flying') {
        if (!this.isOvertaken(segment)) {
          return
        }

        if (now < segment.sentAt + patience) {
          this.lossAt = segment.sentAt + patience
          return
        }

        this.giveUp(segment)
        this.controller.onLoss({ now, bytes: segment.size, sentAt: segment.sentAt, inFlight: this.bytes })

        // the small segments of other connections keep the probe timer quiet while the large ones vanish
        this.blackHole ||= segment.transmissions > STALL_PROBES && now - Math.max(segment.scoreboard.waitingSince, this.fullSizeArrivedAt) >= STALL_TIME
      }

      this.byTime.shift()
    }
  }

  /**
   * An acknowledgement speaks for one connection only, and may be lost. So another
   * connection's counts against a segment only when its own has no later one to wait for.
   */
  private isOvertaken ({ order, scoreboard }: SentSegment): boolean {
    return order <= scoreboard.lastArrived || scoreboard.lastSent <= this.lastArrived
  }
}
