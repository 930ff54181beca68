import { CapacityError, KeyedBuckets } from '../../base/index.ts'
import { originOf, scopeOf } from '../../wire/index.ts'
import { DEFAULT_SIGNED_RATE } from '../guard/rate-limits.ts'
import type { Clock } from '../../base/index.ts'
import type { Address } from '../../wire/index.ts'

/**
 * A little under the limit that peers enforce, which our handshakes count against too
 */
const PACE = { perSecond: DEFAULT_SIGNED_RATE.perSecond * 0.9, burst: DEFAULT_SIGNED_RATE.burst * 0.8 }
const MAX_PACING_DELAY = 20_000

/**
 * Spaces out the signed packets to each IP address
 */
export class SignedPacer {
  private readonly clock: Clock
  private readonly buckets = new KeyedBuckets(PACE, 4096)

  constructor (clock: Clock) {
    this.clock = clock
  }

  /**
   * Reserves a turn for one packet, and returns how long it must wait for it
   */
  reserve (address: Address, evenOnLoopback = false): number {
    const { host } = address

    if (!evenOnLoopback && scopeOf(host) === 'loopback') {
      return 0
    }

    const delay = this.buckets.reserve(originOf(host), this.clock.now())

    if (delay > MAX_PACING_DELAY) {
      this.cancel(address)
      throw new CapacityError(`over ${MAX_PACING_DELAY / 1000} s of signed packets already wait for ${host}`)
    }

    return delay
  }

  cancel ({ host }: Address): void {
    this.buckets.reserve(originOf(host), this.clock.now(), -1)
  }
}
