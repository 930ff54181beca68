import { RecentMap } from './recent-map.ts'

export interface Rate {
  perSecond: number
  burst: number
}

export class TokenBucket {
  private readonly rate: Rate
  private tokens: number
  private filledAt: number

  constructor (rate: Rate, now: number) {
    this.rate = rate
    this.tokens = rate.burst
    this.filledAt = now
  }

  /**
   * Takes `cost` tokens if they are there
   */
  take (now: number, cost = 1): boolean {
    this.fill(now)

    if (this.tokens < cost) {
      return false
    }

    this.tokens -= cost

    return true
  }

  /**
   * Takes `cost` tokens, on credit if need be, and returns the ms until the debt is paid
   */
  reserve (now: number, cost = 1): number {
    this.fill(now)
    this.tokens -= cost

    return Math.max(0, -this.tokens * 1000 / this.rate.perSecond)
  }

  private fill (now: number): void {
    this.tokens = Math.min(this.rate.burst, this.tokens + (now - this.filledAt) * this.rate.perSecond / 1000)
    this.filledAt = now
  }
}

/**
 * One bucket for each key, in bounded memory. A forgotten key starts full again.
 */
export class KeyedBuckets {
  private readonly rate: Rate
  private readonly buckets: RecentMap<string, TokenBucket>

  constructor (rate: Rate, capacity = 16_384) {
    this.rate = rate
    this.buckets = new RecentMap(capacity)
  }

  take (key: string, now: number, cost = 1): boolean {
    return this.bucket(key, now).take(now, cost)
  }

  reserve (key: string, now: number, cost = 1): number {
    return this.bucket(key, now).reserve(now, cost)
  }

  private bucket (key: string, now: number): TokenBucket {
    return this.buckets.obtain(key, () => new TokenBucket(this.rate, now))
  }
}
