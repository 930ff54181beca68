/**
 * How many of the latest segments, or rounds, an estimate rests on
 */
const POOLED_SEGMENTS = 4096
const STEADY_ROUNDS = 9

/**
 * The most segments that random loss of this share takes from those `sent`: three standard deviations above the mean
 */
export function byChance (share: number, sent: number): number {
  return share * sent + 3 * Math.sqrt(share * sent)
}

/**
 * The share of segments lost, over samples that are each too short to show it
 */
export class PooledLoss {
  private lost = 0
  private sent = 0

  get share (): number {
    return this.lost / Math.max(1, this.sent)
  }

  add (lost: number, sent: number): void {
    const kept = Math.exp(-sent / POOLED_SEGMENTS)

    this.lost = kept * this.lost + lost
    this.sent = kept * this.sent + sent
  }
}

/**
 * The share that the median round loses. Congestion comes in episodes, and so does not count.
 */
export class SteadyLoss {
  private readonly shares: number[] = Array(STEADY_ROUNDS).fill(0)

  get share (): number {
    return [...this.shares].sort((a, b) => a - b)[STEADY_ROUNDS >> 1]
  }

  add (share: number): void {
    this.shares.shift()
    this.shares.push(share)
  }
}
