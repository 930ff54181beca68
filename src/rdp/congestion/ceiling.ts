import type { CongestionAck, CongestionLoss } from './interface.ts'
import type { PathModel } from './path-model.ts'

/**
 * A sample ends once it has this many rounds and delivered segments: few if it is plainly lossy, and many to call it clean
 */
const LOSSY_SAMPLE = { rounds: 2, segments: 16 }
const CLEAN_SAMPLE = { rounds: 4, segments: 100 }

/**
 * Two samples show the same bottleneck if their rates are within this factor
 */
const AGREEMENT = 1.25

/**
 * Loss below this share is not worth slowing down for
 */
const TOLERATED_LOSS = 0.02

/**
 * The ceiling is set this far below what got through, and rises by a share that doubles with each clean sample
 */
const HEADROOM = 0.98
const FIRST_RISE = 1 / 512
const MAX_RISE = 1 / 4

/**
 * What was learnt of the noise fades by this share with each sample, and half as fast after each trial that confirms it
 */
const FIRST_FADE = 1 / 4
const MIN_FADE = 1 / 256

interface Limits {
  /**
   * In bytes a ms
   */
  readonly rate: number
  readonly window: number
}

const NONE: Limits = { rate: Infinity, window: Infinity }

function agree (a: number, b: number): boolean {
  return Math.max(a, b) < AGREEMENT * Math.min(a, b)
}

class Sample {
  readonly startedAt: number
  rounds = 0
  acked = 0
  lost = 0
  heldBack = 0

  /**
   * The bytes in flight at each acknowledgement, weighted by what it covered
   */
  inFlightSum = 0

  constructor (now: number) {
    this.startedAt = now
  }

  get lossRate (): number {
    return this.lost / (this.lost + this.acked)
  }
}

/**
 * Keeps us under a bottleneck that drops with no queue to give warning: a policer, a shallow buffer, or a small
 * socket buffer. Its losses look like those of a noisy link, and only a trial tells the two apart: send no more
 * than what got through, and see whether they stop. If they go on they are noise, and the ceiling is lifted.
 */
export class Ceiling {
  limits = NONE

  private trial?: { lossRate: number, before: Limits }
  private sample?: Sample
  private awaitsLoss = true
  private loweredAt = -Infinity

  /**
   * What got through in the last sample, if that was lossy
   */
  private suspected?: Limits & { lossRate: number }
  private noise = 0
  private fade = FIRST_FADE
  private rise = FIRST_RISE

  get onTrial (): boolean {
    return this.trial !== undefined
  }

  onLoss (loss: CongestionLoss): void {
    if (this.sample === undefined || loss.sentAt < this.loweredAt) {
      return
    }

    // until a policer's bucket is empty, what gets through says nothing of its rate
    if (this.awaitsLoss) {
      this.awaitsLoss = false
      this.sample = new Sample(loss.now)
    } else {
      this.sample.lost += loss.bytes
    }
  }

  /**
   * `heldBack` says that something other than the path has set the rate
   */
  onAck (ack: CongestionAck, path: PathModel, heldBack: boolean): void {
    const { sample } = this

    if (sample === undefined) {
      // a new limit shows only from the next round on
      this.sample = ack.endsRound ? new Sample(ack.now) : undefined
      return
    }

    sample.acked += ack.bytes
    sample.heldBack += heldBack ? ack.bytes : 0
    sample.inFlightSum += ack.bytes * (ack.inFlight + ack.bytes)

    if (ack.endsRound) {
      sample.rounds++
      this.judge(sample, ack, path)
    }
  }

  private judge (sample: Sample, { now, segmentSize }: CongestionAck, path: PathModel): void {
    const sent = (sample.acked + sample.lost) / segmentSize
    const expected = this.noise * sent
    const lossy = !this.onTrial && sample.lost / segmentSize > expected + 3 * Math.sqrt(expected) + TOLERATED_LOSS * sent + 1
    const enough = lossy ? LOSSY_SAMPLE : CLEAN_SAMPLE

    if (sample.rounds < enough.rounds || sample.acked < enough.segments * segmentSize) {
      return
    }

    this.sample = new Sample(now)
    this.awaitsLoss = !lossy

    if (this.trial !== undefined) {
      this.endTrial(this.trial, sample)
    } else if (lossy) {
      this.suspect(sample, now, path)
    } else {
      this.relax(sample, path)
    }
  }

  private suspect (sample: Sample, now: number, path: PathModel): void {
    const { suspected, limits } = this
    const passed = {
      lossRate: sample.lossRate,
      rate: sample.heldBack > sample.acked / 2 ? Infinity : sample.acked / (now - sample.startedAt),

      // timers are too coarse to pace within so short a round trip, so there only the window bounds a burst
      window: path.isShort ? sample.inFlightSum / sample.acked * (1 - sample.lossRate) : Infinity
    }

    // one lossy sample may be a passing fade, or the last of a bucket, and what got through then would be a false limit
    if (suspected === undefined || !(path.isShort || agree(passed.rate, suspected.rate))) {
      this.suspected = passed
      return
    }

    this.limits = {
      rate: HEADROOM * Math.min(limits.rate, (passed.rate + suspected.rate) / 2),
      window: HEADROOM * Math.min(limits.window, (passed.window + suspected.window) / 2)
    }
    this.trial = { lossRate: Math.min(passed.lossRate, suspected.lossRate), before: limits }
    this.loweredAt = now
    this.suspected = undefined
    this.sample = undefined
  }

  private endTrial (trial: NonNullable<Ceiling['trial']>, { lossRate }: Sample): void {
    this.trial = undefined

    if (lossRate < trial.lossRate / 2) {
      this.rise = FIRST_RISE
      this.fade = FIRST_FADE
    } else {
      this.limits = trial.before
      this.noise = lossRate
      this.fade = Math.max(MIN_FADE, this.fade / 2)
    }
  }

  private relax ({ lossRate }: Sample, path: PathModel): void {
    const { rate, window } = this.limits

    this.suspected = undefined
    this.noise = (1 - this.fade) * Math.min(this.noise, (7 * this.noise + lossRate) / 8)
    this.limits = {
      rate: rate > 2 * path.bandwidth ? Infinity : rate * (1 + this.rise),
      window: window > 2 * path.bdp(1) ? Infinity : window * (1 + this.rise)
    }
    this.rise = Math.min(MAX_RISE, 2 * this.rise)
  }
}
