import { RecentMap } from '../../base/recent-map.ts'
import type { NodeId } from '../../wire/id.ts'

const MAX_PEERS = 4096
const INITIAL_TIMEOUT = 500

/**
 * On top of the round trip, for the scheduling of both ends
 */
const MIN_MARGIN = 15

/**
 * Smoothed round trip and its variation, as in RFC 6298
 */
class Estimate {
  private smoothed: number
  private variation: number

  constructor (first: number) {
    this.smoothed = first
    this.variation = first / 4
  }

  get timeout (): number {
    return this.smoothed + Math.max(MIN_MARGIN, 4 * this.variation)
  }

  add (sample: number): void {
    this.variation += (Math.abs(this.smoothed - sample) - this.variation) / 4
    this.smoothed += (sample - this.smoothed) / 8
  }
}

/**
 * Says when an answer is overdue: by the peer's own round trips, or by everyone's for a stranger
 */
export class RoundTrips {
  private readonly peers = new RecentMap<NodeId, Estimate>(MAX_PEERS)
  private overall?: Estimate

  add (peer: NodeId, sample: number): void {
    this.overall ??= new Estimate(sample)
    this.overall.add(sample)
    this.peers.obtain(peer, () => new Estimate(sample)).add(sample)
  }

  timeoutFor (peer?: NodeId): number {
    return ((peer == null ? undefined : this.peers.get(peer)) ?? this.overall)?.timeout ?? INITIAL_TIMEOUT
  }
}
