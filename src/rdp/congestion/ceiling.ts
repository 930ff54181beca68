import type { CongestionAck, CongestionLoss } from './interface.ts'
import type { PathModel } from './path-model.ts'

/**
 * Backing off to 0.7 and growing by 0.53 segments a round takes the same share as Reno does (RFC 9438, 4.3)
 */
const BACK_OFF = 0.7
const SEGMENTS_A_ROUND = 3 * (1 - BACK_OFF) / (1 + BACK_OFF)

/**
 * Growth for each round with no queue, when the room is nobody else's
 */
const RECLAIM = 1 / 16

/**
 * A limit on the bytes in flight that behaves as a loss-based flow's window
 * does, but heeds only losses that come with a queue. It is what shares a full
 * link fairly, and on a link that is only noisy it stays out of the way.
 */
export class Ceiling {
  bytes = Infinity
  private loweredAt = -Infinity

  onLoss (loss: CongestionLoss, path: PathModel): void {
    // what was sent before the last cut cannot show whether that was enough
    if (path.queueing && loss.sentAt > this.loweredAt) {
      this.bytes = BACK_OFF * Math.min(this.bytes, Math.max(loss.inFlight + loss.bytes, path.pipe(1)))
      this.loweredAt = loss.now
    }
  }

  /**
   * `wanted` is the window that there would be with no ceiling
   */
  onRound (ack: CongestionAck, path: PathModel, wanted: number): void {
    this.bytes += path.queueing ? SEGMENTS_A_ROUND * ack.segmentSize : Math.max(ack.segmentSize, RECLAIM * this.bytes)

    if (this.bytes > 2 * wanted) {
      this.bytes = Infinity
    }
  }
}
