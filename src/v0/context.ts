import type { Peers } from './peers.ts'
import type { Counters, Stats } from '../base/stats.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'

const LABELS = ['stored', 'deleted', 'full', 'invalid', 'unproven', 'downgrades', 'confirmed', 'unconfirmed', 'over_limit', 'datagrams_sent', 'datagrams_received'] as const

export type V0Counters = Counters<typeof LABELS[number]>

export function v0Counters (stats: Stats): V0Counters {
  return stats.counters('v0', 'Values and datagrams that crossed the v0 bridge, and those refused', LABELS)
}

/**
 * What the pieces of the bridge share, for one run of the endpoint
 */
export interface Parts {
  readonly endpoint: Endpoint
  readonly routing: Routing
  readonly peers: Peers
  readonly counters: V0Counters
  readonly signal: AbortSignal
}
