export interface RttTuning {
  /**
   * The variation that the first sample is taken to have, as a share of it
   */
  readonly firstVariation: number

  /**
   * The least that a time-out adds to the usual round trip: a busy event loop is no loss
   */
  minSlack(smoothed: number): number
}

/**
 * Round-trip estimation as in RFC 6298
 */
export class RttEstimator {
  smoothed: number
  latest: number
  min = Infinity
  private variation: number
  private readonly tuning: RttTuning

  /**
   * The first sample replaces `guess` outright
   */
  constructor (guess: number, tuning: RttTuning) {
    this.tuning = tuning
    this.smoothed = guess
    this.latest = guess
    this.variation = guess * tuning.firstVariation
  }

  get timeout (): number {
    return this.smoothed + Math.max(4 * this.variation, this.tuning.minSlack(this.smoothed))
  }

  update (sample: number): void {
    if (this.min === Infinity) {
      this.smoothed = sample
      this.variation = sample * this.tuning.firstVariation
    } else {
      this.variation += (Math.abs(this.smoothed - sample) - this.variation) / 4
      this.smoothed += (sample - this.smoothed) / 8
    }

    this.latest = sample
    this.min = Math.min(this.min, sample)
  }
}
