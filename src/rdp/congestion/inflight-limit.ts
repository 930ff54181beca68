import type { CongestionAck, CongestionLoss } from './interface.ts'
import type { PathModel } from './path-model.ts'

/**
 * Backing off to 0.7 and growing by 0.53 segments a round takes the same share as Reno does (RFC 9438, 4.3)
 */
const BACK_OFF = 0.7
const SEGMENTS_A_ROUND = 3 * (1 - BACK_OFF) / (1 + BACK_OFF)

/**
 * Room that stays free is nobody else's, so growth speeds up with each round
 * that shows no queue: to this share of the limit, after this many rounds
 */
const RECLAIM = 1 / 8
const RECLAIM_ROUNDS = 64

/**
 * A limit on the bytes in flight that behaves as a loss-based flow's window
 * does, but heeds only losses that come with a queue and exceed the noise. It is what
 * shares a full link fairly, and on a link that is only noisy it stays out of the way.
 */
export class InflightLimit {
  bytes = Infinity
  private calmRounds = 0
  private loweredAt = -Infinity

  onLoss (loss: CongestionLoss, path: PathModel): void {
    // what was sent before the last cut cannot show whether that was enough
    if (path.overflowing && loss.sentAt > this.loweredAt) {
      this.bytes = BACK_OFF * Math.min(this.bytes, Math.max(loss.inFlight + loss.bytes, path.bdp(1) + path.aggregation.bytes))
      this.loweredAt = loss.now
    }
  }

  /**
   * `wanted` is the window that there would be with no limit
   */
  onRound (ack: CongestionAck, path: PathModel, wanted: number): void {
    this.calmRounds = path.queueing ? 0 : Math.min(RECLAIM_ROUNDS, this.calmRounds + 1)

    if (this.bytes === Infinity) {
      return
    }

    // a deep queue makes rounds so long that a late starter would take minutes to catch up
    const depth = Math.min(3, Math.max(1, 2 * path.queueDelay / path.minRtt, Math.sqrt(path.minRtt / path.emptyRtt)))

    this.bytes += Math.max(depth * SEGMENTS_A_ROUND * ack.segmentSize, this.bytes * RECLAIM * (this.calmRounds / RECLAIM_ROUNDS) ** 3)

    if (this.bytes > 2 * wanted) {
      this.bytes = Infinity
    }
  }
}
