import { TokenBucket } from '../base/index.ts'
import { BASE_PACKET_SIZE, MAX_CONTACTS } from '../wire/index.ts'
import type { NatProxyInit } from './interface.ts'
import type { Channel } from '../endpoint/internal.ts'

/**
 * What each job counts as, in requests. Reaching a peer is a lookup and a punch.
 */
export const COST = { reach: 5, lookup: 1, handshake: 1 }

/**
 * What a proxy does for one client
 */
export class Allowance {
  readonly bytes: TokenBucket
  readonly requests: TokenBucket

  /**
   * The signed requests that follow a lookup. They are counted apart, so that further lookups cannot starve them.
   */
  readonly questions: TokenBucket

  /**
   * Our channels to the nodes that the client has called, which do not know us as a proxy
   */
  readonly called = new WeakSet<Channel>()

  constructor ({ clientBytesPerSecond, clientRequestsPerSecond }: Required<NatProxyInit>, now: number) {
    this.bytes = new TokenBucket({ perSecond: clientBytesPerSecond, burst: Math.max(clientBytesPerSecond / 4, 32 * BASE_PACKET_SIZE) }, now)
    this.requests = new TokenBucket({ perSecond: clientRequestsPerSecond, burst: Math.max(2 * clientRequestsPerSecond, COST.reach) }, now)
    this.questions = new TokenBucket({ perSecond: MAX_CONTACTS * clientRequestsPerSecond, burst: 2 * MAX_CONTACTS * clientRequestsPerSecond }, now)
  }
}
