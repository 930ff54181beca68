/**
 * What the meter read when a segment left
 */
export interface DeliveryMark {
  sentAt: number
  delivered: number
  deliveredAt: number
  intervalStart: number
  appLimited: boolean
}

/**
 * Measures how fast the path delivers, as in draft-cheng-iccrg-delivery-rate-estimation, and counts round trips
 */
export class DeliveryMeter {
  private delivered = 0
  private deliveredAt = 0
  private intervalStart = 0
  private appLimitedUntil = 0
  private roundEnd = 0

  mark (mark: DeliveryMark, now: number, inFlight: number): void {
    if (inFlight === 0) {
      this.deliveredAt = now
      this.intervalStart = now
    }

    mark.sentAt = now
    mark.delivered = this.delivered
    mark.deliveredAt = this.deliveredAt
    mark.intervalStart = this.intervalStart
    mark.appLimited = this.delivered < this.appLimitedUntil
  }

  /**
   * The sender had room and nothing to put in it, so until what is in flight has arrived, rates understate the path
   */
  starve (inFlight: number): void {
    this.appLimitedUntil = this.delivered + inFlight + 1
  }

  count (bytes: number, now: number): void {
    this.delivered += bytes
    this.deliveredAt = now
  }

  /**
   * Bytes a ms between the sending and the acknowledgement of a segment, or 0 if that was too short to tell
   */
  rate (mark: DeliveryMark, minRtt: number): number {
    // bunched acknowledgements would make the path look faster than we even sent
    const interval = Math.max(mark.sentAt - mark.intervalStart, this.deliveredAt - mark.deliveredAt)
    this.intervalStart = mark.sentAt

    return interval > 0 && interval >= minRtt ? (this.delivered - mark.delivered) / interval : 0
  }

  /**
   * Whether this acknowledged segment left after the last round ended
   */
  endsRound (mark: DeliveryMark): boolean {
    if (mark.delivered < this.roundEnd) {
      return false
    }

    this.roundEnd = this.delivered

    return true
  }
}
