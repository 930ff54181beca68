/**
 * This many run even where fewer would do, unless the path cannot carry them
 */
const USUAL_WIDTH = 8

/**
 * Each renewal has about ten requests out, and the endpoint has room for 8,192
 */
const MAX_WIDTH = 512

/**
 * A renewal that takes this much longer than the quickest has met a queue
 */
const CONGESTED = { factor: 3, slack: 500 }

/**
 * How many renewals may run at once: enough to clear the backlog in time, and no more than
 * the path has shown that it carries. It opens as TCP's slow start does, and does no I/O.
 */
export class RenewalWindow {
  private limit = 2
  private usual = 0
  private quickest = Infinity
  private narrowedAt = -Infinity

  /**
   * `horizon` is in how many ms the backlog should be gone
   */
  width (backlog: number, horizon: number): number {
    const needed = Math.max(USUAL_WIDTH, Math.ceil(backlog * this.usual / horizon))

    // room that is not used proves nothing
    this.limit = Math.max(1, Math.min(this.limit, 2 * needed, MAX_WIDTH))

    return Math.min(this.limit, needed)
  }

  note (startedAt: number, now: number, stored: boolean): void {
    const took = now - startedAt

    if (stored) {
      this.usual += (took - this.usual) / 8
      // it drifts up, since the path may have grown longer
      this.quickest = Math.min(took, this.quickest * (1 + 1 / 16 / this.limit) + 0.01)
    }

    if (stored && took <= CONGESTED.factor * this.quickest + CONGESTED.slack) {
      this.limit++
    } else if (startedAt > this.narrowedAt) {
      this.limit /= 2
      this.narrowedAt = now
    }
  }
}
