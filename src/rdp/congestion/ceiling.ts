import { LossSample } from './loss-sample.ts'
import { PooledLoss, byChance } from './noise.ts'
import type { CongestionAck, CongestionLoss } from './interface.ts'
import type { PathModel } from './path-model.ts'

/**
 * A sample ends once it has this many rounds and delivered segments: few if it is plainly lossy, and many to call it clean
 */
const LOSSY_ROUNDS = 2
const CLEAN_ROUNDS = 4
const CLEAN_SEGMENTS = 100

/**
 * Under a low ceiling those segments would take minutes, so a sample that has lost nothing for this long is clean too
 */
const CLEAN_TIME = 5_000

/**
 * What it takes to start a trial: two samples of so many segments that lose more than the tolerated share, with at most
 * `gap` clean ones between them. On a short path a trial costs a few ms, and a reader that falls behind loses by fits.
 */
const EVIDENCE = {
  long: { segments: 16, tolerated: 0.02, gap: 0 },
  short: { segments: 8, tolerated: 0.005, gap: 2 }
}

/**
 * A reader that keeps up most of the time passes far more than its buffer holds. So while a trial
 * still loses this share with more in flight than Linux's usual socket buffer, half the window is tried next.
 */
const HALVING = { lossRate: 0.03, bytes: 212_992 }

/**
 * Two samples show the same bottleneck if their rates are within this factor
 */
const AGREEMENT = 1.25

/**
 * The ceiling is set this far below what got through, and rises by a share that doubles with each clean sample
 */
const HEADROOM = 0.98
const FIRST_RISE = 1 / 512
const MAX_RISE = 1 / 4

/**
 * In bytes a ms. What gets through while we back off from timeouts can be far less, and at such a rate no sample would ever end.
 */
const MIN_RATE = 2

/**
 * In bytes. Loss that this window does not stop is for the rate to stop: with less in flight, each loss costs a time-out.
 */
const MIN_WINDOW = 16 * 1024

/**
 * What was learnt of the noise fades by this share with each sample, and half as fast after each trial that confirms it
 */
const FIRST_FADE = 1 / 4
const MIN_FADE = 1 / 256

/**
 * The most noise that is remembered without fading. More could hide a policer for good.
 */
const MAX_LASTING_NOISE = 0.02

/**
 * Such noise does not take this share even from a short sample, so a trial that starts or ends with it says nothing of noise
 */
const HEAVY_LOSS = 0.08

/**
 * Two heavy losses must be this many ms apart to show a policer's rate. A sender that paused
 * between them would understate it, so they lower the ceiling to no less than this share.
 */
const REFILL = { time: 100, leastShare: 1 / 8 }

/**
 * Only a path inside one host has segments this large, and there all loss is a full buffer, never noise
 */
const LOOPBACK_SEGMENT = 16 * 1024

interface CeilingLimits {
  /**
   * In bytes a ms
   */
  readonly rate: number
  readonly window: number
}

interface CeilingTrial {
  readonly of: keyof CeilingLimits

  /**
   * The loss that it has to halve, and the limits to go back to if it does not
   */
  readonly lossRate: number
  readonly before: CeilingLimits
}

/**
 * Keeps us under a bottleneck that drops with no queue to give warning: a policer, a shallow buffer, or a small
 * socket buffer. Its losses look like those of a noisy link, and only a trial tells the two apart: send no more
 * than what got through, and see whether they stop. If they go on they are noise, and the ceiling is lifted.
 */
export class Ceiling {
  limits: CeilingLimits = { rate: Infinity, window: Infinity }

  private trial?: CeilingTrial
  private sample?: LossSample
  private awaitsLoss = true
  private loweredAt = -Infinity

  /**
   * A recent lossy sample, and how many clean ones have followed it
   */
  private suspect?: LossSample
  private cleanSamples = 0

  /**
   * The share of loss that slowing down does not cure
   */
  private noise = 0
  private fade = FIRST_FADE
  private rise = FIRST_RISE

  /**
   * What all recent trials lost. One trial is too short to show light noise, and often halves it by luck.
   * Only a short path needs this, since a long one tolerates that much loss anyway.
   */
  private readonly trialNoise = new PooledLoss()

  /**
   * What has been delivered since the last lossy sample
   */
  private passed = { since: Infinity, bytes: 0 }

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
      this.sample = new LossSample(loss.now)
    } else {
      this.sample.lost += loss.bytes
    }
  }

  /**
   * `heldBack` says that something other than the path has set the rate
   */
  onAck (ack: CongestionAck, path: PathModel, heldBack: boolean): void {
    this.sample?.onAck(ack, heldBack)
    this.passed.bytes += ack.bytes

    if (!ack.endsRound) {
      return
    }

    if (this.sample === undefined) {
      this.sample = new LossSample(ack.now)
    } else {
      this.judge(this.sample, ack, path)
    }
  }

  private judge (sample: LossSample, { now, segmentSize }: CongestionAck, path: PathModel): void {
    const sent = (sample.acked + sample.lost) / segmentSize
    const noise = Math.max(this.noise, path.isShort ? Math.min(MAX_LASTING_NOISE, this.trialNoise.share) : 0)
    const { segments, tolerated, gap } = path.isShort ? EVIDENCE.short : EVIDENCE.long
    const lossy = !this.onTrial && sample.lost / segmentSize > byChance(noise, sent) + tolerated * sent + 1
    const sparse = sample.acked < (lossy ? segments : CLEAN_SEGMENTS) * segmentSize

    if (sample.rounds < (lossy ? LOSSY_ROUNDS : CLEAN_ROUNDS) || (sparse && (sample.lost > 0 || sample.duration < CLEAN_TIME))) {
      return
    }

    this.sample = new LossSample(now)
    this.awaitsLoss = !lossy

    if (this.trial !== undefined) {
      this.endTrial(this.trial, sample, now, segmentSize)
    } else if (lossy) {
      this.lower(sample, now, path)
    } else {
      this.suspect = ++this.cleanSamples > gap ? undefined : this.suspect

      // a rise of less than one segment in a sample would test nothing
      this.rise = sparse ? Math.max(this.rise, Math.min(MAX_RISE, 1 / sent)) : this.rise
      this.raise(sample, path)
    }
  }

  private lower (sample: LossSample, now: number, path: PathModel): void {
    const { suspect, passed, limits: before } = this
    this.suspect = sample
    this.cleanSamples = 0
    this.passed = { since: now, bytes: 0 }

    // A policer's bucket lets the ceiling rise far past its rate, and on a short path a sample is too brief to
    // show that rate. But the bucket is empty at each heavy loss, so what passed between two is what it was filled with.
    if (path.isShort && before.rate < Infinity && sample.lossRate >= HEAVY_LOSS && now - passed.since >= REFILL.time) {
      this.limits = { ...before, rate: Math.max(MIN_RATE, REFILL.leastShare * before.rate, HEADROOM * Math.min(before.rate, passed.bytes / (now - passed.since))) }
      this.loweredAt = now
      this.rise = FIRST_RISE
      this.suspect = this.sample = undefined
      return
    }

    // One lossy sample may be a passing fade, and what got through then would be a false limit. It only
    // takes back the recent rises, which add up to about the next one.
    if (suspect === undefined) {
      this.step(-1)
      this.rise = FIRST_RISE
      return
    }

    const lossRate = Math.min(sample.lossRate, suspect.lossRate)
    const ratesAgree = Math.max(sample.rate, suspect.rate) < AGREEMENT * Math.min(sample.rate, suspect.rate)

    // timers are too coarse to pace within a short round trip, so there it takes the window to bound a burst
    if (path.isShort && (before.rate === Infinity || !ratesAgree)) {
      this.startTrial({ of: 'window', lossRate, before }, Math.max(MIN_WINDOW, Math.min(sample.window, suspect.window)), now)
    } else if (ratesAgree) {
      this.startTrial({ of: 'rate', lossRate, before }, Math.max(MIN_RATE, (sample.rate + suspect.rate) / 2), now)
    }
  }

  private raise ({ lossRate }: LossSample, path: PathModel): void {
    this.noise = (1 - this.fade) * Math.min(this.noise, this.noise + (lossRate - this.noise) / 8)
    this.step(1)
    this.rise = Math.min(MAX_RISE, 2 * this.rise)

    if (this.limits.rate > 2 * path.bandwidth) {
      this.limits = { ...this.limits, rate: Infinity }
    }
  }

  private step (direction: 1 | -1): void {
    const { rate, window } = this.limits

    // a window that matters is a few segments, so that one too many is a heavy loss: it moves more slowly
    this.limits = { rate: rate * (1 + this.rise) ** direction, window: window * (1 + this.rise / 4) ** direction }
  }

  private startTrial (trial: CeilingTrial, passed: number, now: number, others = trial.before): void {
    this.trial = trial
    this.limits = { ...others, [trial.of]: HEADROOM * Math.min(trial.before[trial.of], passed) }
    this.loweredAt = now
    this.suspect = undefined

    // the new limit shows only from the next round on
    this.sample = undefined
  }

  private endTrial (trial: CeilingTrial, sample: LossSample, now: number, segmentSize: number): void {
    const halved = sample.lossRate < trial.lossRate / 2
    const next = trial.of === 'window' ? this.nextTrial(trial, sample, halved) : undefined
    this.trial = undefined

    if (Math.max(trial.lossRate, sample.lossRate) < HEAVY_LOSS && segmentSize < LOOPBACK_SEGMENT) {
      this.trialNoise.add(sample.lost / segmentSize, (sample.lost + sample.acked) / segmentSize)
    }

    if (next?.of === 'window') {
      this.startTrial(next, sample.window / 2, now)
    } else if (next !== undefined) {
      // the window stays after heavy loss, to bound the next burst that finds a policer's bucket empty
      this.startTrial(next, sample.rate, now, next.lossRate < HEAVY_LOSS ? next.before : this.limits)
    } else if (halved) {
      this.fade = FIRST_FADE
    } else {
      this.limits = trial.before
      this.noise = sample.lossRate
      this.fade = Math.max(MIN_FADE, this.fade / 2)
    }
  }

  /**
   * What to try after a trial of the window that has not stopped the loss
   */
  private nextTrial (trial: CeilingTrial, { lossRate, window, rate }: LossSample, halved: boolean): CeilingTrial | undefined {
    const stillLossy = lossRate > HALVING.lossRate

    if (!halved && stillLossy && window > HALVING.bytes) {
      return { ...trial, lossRate }
    }

    // On a short enough path a policer drops from even the least window. The loss to halve
    // is the lesser one, or a trial that lost more by bad luck would make the next easy to pass.
    if (rate < Infinity && (!halved || (stillLossy && this.limits.window <= MIN_WINDOW))) {
      return { of: 'rate', lossRate: Math.min(trial.lossRate, lossRate), before: halved ? this.limits : trial.before }
    }
  }
}
