import { AckAggregation } from './ack-aggregation.ts'
import { SteadyLoss, byChance } from './noise.ts'
import type { CongestionAck } from './interface.ts'

const BANDWIDTH_ROUNDS = 10
const MIN_RTT_LIFETIME = 10_000

/**
 * Event loops and timers hold packets for about this many ms at either end,
 * which on a LAN is far more than the path does
 */
const HOST_DELAY = 3

/**
 * Fewer than this in a round say little about its average
 */
const MIN_SAMPLES = 4

/**
 * Fewer losses than this in a round are no overrun, whatever their share
 */
const OVERRUN_SEGMENTS = 8

/**
 * Heavier noise than this would hide every overflow, and the queue would stay long. On a short path it is only a few ms.
 */
const MAX_NOISE = 0.04

class Round {
  acked = 0
  lost = 0
  samples = 0
  rttSum = 0
  minRtt = Infinity
}

/**
 * What a connection has measured of its path: how fast it is, how long, and how full
 */
export class PathModel {
  /**
   * The best delivery rate of recent rounds, in bytes a ms
   */
  bandwidth = 0
  minRtt: number
  readonly aggregation = new AckAggregation()

  /**
   * The least round trip ever. `minRtt` is renewed, and so takes in a queue that another flow never lets drain.
   */
  emptyRtt = Infinity

  /**
   * How much longer the quickest trip of the last round took than the average
   * trip of the calmest round. Compared this way, jitter does not count.
   */
  queueDelay = 0

  /**
   * The share of bytes lost, averaged over several rounds
   */
  lossRate = 0

  /**
   * The last round lost more than a merely noisy link would
   */
  overrun = false

  private minRttAt = -Infinity
  private rates = [0]
  private calmRtt = Infinity
  private round = new Round()
  private readonly noise = new SteadyLoss()

  /**
   * The most bytes that noise takes from a round like the last
   */
  private noiseBytes = 0

  constructor (rtt: number) {
    this.minRtt = rtt
  }

  get queueing (): boolean {
    return this.queueDelay > Math.max(this.minRtt / 8, HOST_DELAY)
  }

  /**
   * There is a queue, and this round has lost more than the path does without one
   */
  get overflowing (): boolean {
    return this.queueing && this.round.lost > this.noiseBytes
  }

  /**
   * The last round was overrun, or this one has already lost more than it has delivered
   */
  isFlooded (segmentSize: number): boolean {
    return this.overrun || this.round.lost > Math.max(this.round.acked, OVERRUN_SEGMENTS * segmentSize)
  }

  /**
   * The hosts take longer than the path does, as on a LAN
   */
  get isShort (): boolean {
    return this.minRtt < HOST_DELAY
  }

  /**
   * The bytes in flight that keep the path busy for `gain` round trips
   */
  bdp (gain: number): number {
    return this.bandwidth * (gain * this.minRtt + HOST_DELAY)
  }

  isMinRttStale (now: number): boolean {
    return now - this.minRttAt > MIN_RTT_LIFETIME
  }

  /**
   * The path may have grown longer, so its calmest round is to be found anew
   */
  forgetCalm (): void {
    this.calmRtt = Infinity
  }

  setMinRtt (rtt: number, now: number): void {
    this.minRtt = rtt
    this.minRttAt = now
    this.emptyRtt = Math.min(this.emptyRtt, Math.max(rtt, HOST_DELAY))
  }

  onLoss (bytes: number): void {
    this.round.lost += bytes
  }

  onAck (ack: CongestionAck): void {
    if (ack.rtt !== undefined) {
      this.round.samples++
      this.round.rttSum += ack.rtt
      this.round.minRtt = Math.min(this.round.minRtt, ack.rtt)

      if (ack.rtt < this.minRtt || this.minRttAt === -Infinity) {
        this.setMinRtt(ack.rtt, ack.now)
      }
    }

    this.round.acked += ack.bytes
    this.rates[0] = Math.max(this.rates[0], ack.deliveryRate)
    this.bandwidth = Math.max(this.bandwidth, ack.deliveryRate)

    if (ack.endsRound) {
      this.endRound(ack)
    }
  }

  private endRound (ack: CongestionAck): void {
    const { acked, lost, samples, rttSum, minRtt } = this.round
    const lossRate = lost / (lost + acked)
    const wasQueueing = this.queueing

    this.round = new Round()
    this.lossRate += (lossRate - this.lossRate) / 8
    this.overrun = lossRate > 1 / 3 && lost >= OVERRUN_SEGMENTS * ack.segmentSize
    this.calmRtt = samples < MIN_SAMPLES ? this.calmRtt : Math.min(this.calmRtt, rttSum / samples)

    if (samples > 0) {
      this.queueDelay = minRtt - (this.calmRtt === Infinity ? this.minRtt : this.calmRtt)
    }

    // a loss shows a round after the queue that caused it
    if (!wasQueueing && !this.queueing && !this.overrun) {
      this.noise.add(lossRate)
    }

    const { share } = this.noise
    this.noiseBytes = share > MAX_NOISE && !this.isShort ? 0 : byChance(share, (lost + acked) / ack.segmentSize) * ack.segmentSize

    // a policer lets a burst through at full speed and then drops with no queue to warn us
    if (this.overrun) {
      this.rates = [Math.max(this.rates[0], this.bandwidth / 2)]
    }

    // rounds in which we had little to send must not push out what we know
    if ((!ack.appLimited || this.overrun) && this.rates[0] > 0) {
      this.rates.length = Math.min(this.rates.length, BANDWIDTH_ROUNDS)
      this.bandwidth = Math.max(...this.rates)
      this.rates.unshift(0)
    }
  }
}
