import type { CongestionAck } from './interface.ts'

/**
 * What got through, and what did not, over a few round trips
 */
export class LossSample {
  rounds = 0
  acked = 0
  lost = 0
  duration = 0

  private readonly startedAt: number
  private heldBack = 0
  private inFlightSum = 0

  constructor (now: number) {
    this.startedAt = now
  }

  get lossRate (): number {
    return this.lost / (this.lost + this.acked)
  }

  /**
   * The bytes a ms that got through, or `Infinity` if it was not the path that set the rate
   */
  get rate (): number {
    return this.heldBack > this.acked / 2 ? Infinity : this.acked / this.duration
  }

  /**
   * The bytes that were in flight on average, less those that never arrived
   */
  get window (): number {
    return this.inFlightSum / (this.acked + this.lost)
  }

  onAck (ack: CongestionAck, heldBack: boolean): void {
    this.rounds += ack.endsRound ? 1 : 0
    this.duration = ack.now - this.startedAt
    this.acked += ack.bytes
    this.heldBack += heldBack ? ack.bytes : 0
    this.inFlightSum += ack.bytes * (ack.inFlight + ack.bytes)
  }
}
