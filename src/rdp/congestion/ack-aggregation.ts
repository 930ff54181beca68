import type { CongestionAck } from './interface.ts'

/**
 * The largest excess is remembered for one to two spans of this many rounds
 */
const SPAN = 10

/**
 * Measures by how much acknowledgements run ahead of the bandwidth when they come in bunches, as on Wi-Fi.
 * A window needs that much more to keep sending through the silence before a bunch. BBR calls it `extra_acked`.
 */
export class AckAggregation {
  private startedAt = 0
  private acked = 0
  private rounds = 0
  private current = 0
  private previous = 0

  get bytes (): number {
    return Math.max(this.current, this.previous)
  }

  onAck (ack: CongestionAck, bandwidth: number, window: number): void {
    if (ack.endsRound && ++this.rounds % SPAN === 0) {
      this.previous = this.current
      this.current = 0
    }

    if (this.acked <= bandwidth * (ack.now - this.startedAt)) {
      this.startedAt = ack.now
      this.acked = 0
    }

    this.acked += ack.bytes
    this.current = Math.max(this.current, Math.min(window, this.acked - bandwidth * (ack.now - this.startedAt)))
  }
}
