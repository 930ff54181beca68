import { KeyedBuckets, TokenBucket } from '../../base/index.ts'
import { originOf } from '../../wire/index.ts'
import type { Clock } from '../../base/index.ts'
import type { Address } from '../../wire/index.ts'

/**
 * RFC 4787 lets a NAT forget an unused mapping after two minutes
 */
export const BUDGET_WINDOW = 120_000

/**
 * With 100 of the 64,512 ports open, a guess hits once in 645 on average, and 3,000 guesses hit 99 times in 100
 */
export const SOCKETS_PER_PUNCH = 100
export const GUESSES_PER_PUNCH = 3_000

export interface PunchLimits {
  readonly maxMappings: number
  readonly maxGuesses: number
}

/**
 * What punching may cost our NAT and others' links
 */
export class PunchBudget {
  private readonly clock: Clock
  private readonly limits: PunchLimits
  private readonly guesses: TokenBucket
  private readonly calls = new KeyedBuckets({ perSecond: 2, burst: 30 }, 1024)
  private opened: Array<{ at: number, mappings: number }> = []

  constructor (clock: Clock, limits: PunchLimits) {
    this.clock = clock
    this.limits = limits
    this.guesses = new TokenBucket({ perSecond: limits.maxGuesses * 1000 / BUDGET_WINDOW, burst: limits.maxGuesses }, clock.now())
  }

  takeCall ({ host }: Address): boolean {
    return this.calls.take(originOf(host), this.clock.now())
  }

  /**
   * How many sockets one punch may open now: all that it needs, or none
   */
  takeMappings (): number {
    const now = this.clock.now()
    const mappings = Math.min(SOCKETS_PER_PUNCH, this.limits.maxMappings)
    this.opened = this.opened.filter(({ at }) => now - at < BUDGET_WINDOW)

    if (this.opened.reduce((sum, batch) => sum + batch.mappings, mappings) > this.limits.maxMappings) {
      return 0
    }

    this.opened.push({ at: now, mappings })

    return mappings
  }

  takeGuesses (count: number): boolean {
    return this.guesses.take(this.clock.now(), count)
  }
}
