import type { RttEstimator } from '../../base/index.ts'

/**
 * How long after the last sign of reordering we still allow for more of it, in ms
 */
const MEMORY = 10_000

/**
 * How long a segment that was overtaken may still take to arrive (RFC 8985, 6.2)
 */
export class ReorderingWindow {
  private share = 0
  private widenedAt = -Infinity

  /**
   * The ms from its sending
   */
  patience (now: number, rtt: RttEstimator): number {
    const share = now - this.widenedAt < MEMORY ? this.share : 1 / 8

    return Math.max(rtt.latest, rtt.smoothed) + Math.max(1, share * rtt.smoothed)
  }

  /**
   * A segment that we had counted as lost has arrived after all
   */
  widen (now: number, rtt: RttEstimator): void {
    const since = now - this.widenedAt

    if (since > rtt.smoothed) {
      this.share = since < MEMORY ? Math.min(1, this.share * 2) : 1 / 4
      this.widenedAt = now
    }
  }
}
