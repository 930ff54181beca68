/**
 * Real timers tick once a ms, and are often a little late
 */
const TICK = 1
const LONGEST_BURST = 2.5 * TICK

/**
 * Enough for a short message to leave at once, however slow the pace
 */
const MIN_BURST = 4096

/**
 * Spreads sending over time, in bursts of a timer tick. Rates are in bytes a ms.
 */
export class Pacer {
  private budget = Infinity
  private filledAt = 0

  /**
   * The bytes that may leave now. While it is positive, a segment of any size may.
   */
  available (now: number, rate: number): number {
    this.budget = Math.min(this.budget + (now - this.filledAt) * rate, Math.max(MIN_BURST, rate * LONGEST_BURST))
    this.filledAt = now

    return this.budget
  }

  spend (bytes: number): void {
    this.budget -= bytes
  }

  nextBurst (rate: number): number {
    return this.filledAt + (this.budget > 0 ? 0 : Math.max(TICK, (1 - this.budget) / rate))
  }
}
