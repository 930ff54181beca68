/**
 * The least that a probe waits past the usual round trip, in ms: a busy event loop is no loss
 */
const MIN_SLACK = 10

/**
 * Round-trip estimation as in RFC 6298
 */
export class RttEstimator {
  smoothed: number
  latest: number
  min = Infinity
  private variation: number

  /**
   * The first sample replaces `guess` outright
   */
  constructor (guess: number) {
    this.smoothed = guess
    this.latest = guess
    this.variation = guess / 2
  }

  get timeout (): number {
    return this.smoothed + Math.max(4 * this.variation, this.smoothed / 4, MIN_SLACK)
  }

  update (sample: number): void {
    if (this.min === Infinity) {
      this.smoothed = sample
      this.variation = sample / 2
    } else {
      this.variation += (Math.abs(this.smoothed - sample) - this.variation) / 4
      this.smoothed += (sample - this.smoothed) / 8
    }

    this.latest = sample
    this.min = Math.min(this.min, sample)
  }

  /**
   * How long to wait after `failures` unanswered tries. The wait stops growing
   * at 2 s, so that a path that comes back is soon in use again.
   */
  backOff (failures: number): number {
    return Math.max(this.timeout, Math.min(this.timeout * 2 ** failures, 2000))
  }
}
