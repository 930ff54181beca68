import { KeyedBuckets } from '../../base/index.ts'
import { originOf, scopeOf } from '../../wire/index.ts'
import type { Clock, Rate } from '../../base/index.ts'
import type { NodeId } from '../../wire/index.ts'
import type { Route } from '../carrier/interface.ts'

export const DEFAULT_SIGNED_RATE: Rate = { perSecond: 50, burst: 100 }

/**
 * A request in a channel costs no signature, so a peer may send far more of them
 */
const CHANNEL_RATE_PER_PEER: Rate = { perSecond: 2_000, burst: 4_000 }
const CHANNEL_RATE_PER_ORIGIN: Rate = { perSecond: 5_000, burst: 10_000 }

/**
 * Decides, before any costly work, whether a source has had its share
 */
export class RateLimits {
  private readonly clock: Clock
  private readonly costly: KeyedBuckets
  private readonly byPeer = new KeyedBuckets(CHANNEL_RATE_PER_PEER)
  private readonly byOrigin = new KeyedBuckets(CHANNEL_RATE_PER_ORIGIN)

  constructor (clock: Clock, signedRate: Rate) {
    this.clock = clock
    this.costly = new KeyedBuckets(signedRate)
  }

  /**
   * For a signed packet or a handshake
   */
  admitCostly (route: Route): boolean {
    const origin = this.originOf(route)

    return origin == null || this.costly.take(origin, this.clock.now())
  }

  admitChannelRequest (route: Route, peer: NodeId): boolean {
    const origin = this.originOf(route)
    const now = this.clock.now()

    return origin == null || (this.byPeer.take(peer, now) && this.byOrigin.take(origin, now))
  }

  /**
   * Loopback is exempt. A proxy can claim any source, so it answers for all that it forwards.
   */
  private originOf ({ via, address }: Route): string | undefined {
    return via ?? (scopeOf(address.host) === 'loopback' ? undefined : originOf(address.host))
  }
}
