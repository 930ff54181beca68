import { RecentMap, RttEstimator } from '../../base/index.ts'
import type { RttTuning } from '../../base/index.ts'
import type { NodeId } from '../../wire/index.ts'

const MAX_PEERS = 4096
const INITIAL_TIMEOUT = 500
const TUNING: RttTuning = { firstVariation: 3 / 16, minSlack: () => 15 }

/**
 * Says when an answer is overdue: by the peer's own round trips, or by everyone's for a stranger
 */
export class RoundTrips {
  private readonly peers = new RecentMap<NodeId, RttEstimator>(MAX_PEERS)
  private overall?: RttEstimator

  add (peer: NodeId, sample: number): void {
    this.overall ??= new RttEstimator(sample, TUNING)
    this.overall.update(sample)
    this.peers.obtain(peer, () => new RttEstimator(sample, TUNING)).update(sample)
  }

  timeoutFor (peer?: NodeId): number {
    return ((peer == null ? undefined : this.peers.get(peer)) ?? this.overall)?.timeout ?? INITIAL_TIMEOUT
  }
}
