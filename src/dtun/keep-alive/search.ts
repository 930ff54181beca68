import { backOff } from '../../base/index.ts'
import { KEEP_ALIVE, MAX_KEEP_ALIVE } from '../../endpoint/internal.ts'

/**
 * The silences that we test, each just short of a time-out that NATs are given, and the keep-alive
 * interval that it allows with time to repeat a lost packet. The first step is taken on trust.
 */
const STEPS = [
  { silence: 0, interval: 8_000 },
  { silence: 14_000, interval: 12_000 },
  { silence: 19_000, interval: 16_000 },
  { silence: 28_000, interval: KEEP_ALIVE },
  { silence: 58_000, interval: 50_000 },
  { silence: 118_000, interval: 110_000 },
  { silence: 175_000, interval: 160_000 },
  { silence: 235_000, interval: MAX_KEEP_ALIVE }
]

const USUAL_STEP = STEPS.findIndex(({ interval }) => interval === KEEP_ALIVE)

export const USUAL_SILENCES = STEPS.slice(1, USUAL_STEP + 1).map(({ silence }) => silence)

/**
 * The silence that we rely on is tested again and again. A short one rests in between, or its tests would cost as much as the keep-alives.
 */
const REST = { upTo: 60_000, duration: 5 * 60_000 }

/**
 * A command that runs for seconds, or a phone that is passing through, has no use for the answer
 */
const FIRST_PAUSE = 90_000
const CLIMB_PAUSE = { first: 10 * 60_000, max: 2 * 3_600_000 }
const RETRY_PAUSE = { first: 1_000, max: 3_600_000 }

/**
 * After this many tests in a row that showed nothing, we take it that none will
 */
const MAX_INCONCLUSIVE = 3

export interface PlannedTest {
  readonly at: number
  readonly silence: number
}

/**
 * Decides which silence to test next, and how often to send keep-alives meanwhile, with no I/O and no clock.
 * The interval rests on silences that a mapping has outlasted, so the search never costs us a mapping in use.
 */
export class LifetimeSearch {
  private step = 0

  /**
   * The NAT has been seen to forget, so the usual interval is no fallback if ours is shorter
   */
  private bounded: boolean
  private unaided = false
  private climbAt = -Infinity
  private recheckAt = Infinity
  private notBefore: number
  private failedClimbs = 0
  private inconclusive = 0

  /**
   * `forgetful` means that the NAT is known to forget within the usual interval
   */
  constructor (now: number, forgetful = false) {
    this.notBefore = now + FIRST_PAUSE
    this.bounded = forgetful
  }

  /**
   * The longest silence that a mapping is known to outlast, or 0
   */
  get lifetime (): number {
    return STEPS[this.step].silence
  }

  get interval (): number {
    return this.unaided && !this.bounded ? KEEP_ALIVE : STEPS[this.step].interval
  }

  next (now: number): PlannedTest {
    const climbAt = this.step + 1 < STEPS.length ? this.climbAt : Infinity
    const at = Math.max(now, this.notBefore, Math.min(climbAt, this.recheckAt))

    return { at, silence: STEPS[this.step + Number(climbAt <= at)].silence }
  }

  handleOutlasted (silence: number, now: number): void {
    if (silence > this.lifetime) {
      this.step = STEPS.findIndex(step => step.silence === silence)
      this.failedClimbs = 0
    }

    this.recheckAt = now + (silence > REST.upTo ? 0 : REST.duration)
    this.inconclusive = 0
  }

  handleForgotten (silence: number, now: number): void {
    if (silence > this.lifetime) {
      this.climbAt = now + backOff(CLIMB_PAUSE, this.failedClimbs++)
    } else {
      // nobody can call us now, and any step between here and the first may be too long as well
      this.step = 0
      this.climbAt = now
      this.recheckAt = Infinity
    }

    this.bounded = true
    this.inconclusive = 0
  }

  /**
   * A helper has shown that its probes reach a spare socket
   */
  handleAided (): void {
    this.unaided = false
  }

  handleInconclusive (now: number): void {
    this.notBefore = now + backOff(RETRY_PAUSE, this.inconclusive++)

    if (this.inconclusive >= MAX_INCONCLUSIVE) {
      this.handleUnaided()
    }
  }

  /**
   * With nobody to test with, we would not notice the NAT turn less patient, and so trust it no more than usual
   */
  handleUnaided (): void {
    this.unaided = true

    if (this.step > USUAL_STEP) {
      this.step = USUAL_STEP
      this.climbAt = -Infinity
    }
  }
}
