import type { Counters, Stats } from '../base/stats.ts'
import type { Endpoint } from '../endpoint/internal.ts'

const LABELS = ['stored', 'deleted', 'full', 'invalid', 'unproven', 'downgrades', 'confirmed', 'unconfirmed', 'over_limit', 'datagrams_sent', 'datagrams_received'] as const

export type V0Counters = Counters<typeof LABELS[number]>

export function v0Counters (stats: Stats): V0Counters {
  return stats.counters('v0', 'Values and datagrams that crossed the v0 bridge, and those refused', LABELS)
}

/**
 * What every part of the bridge needs, for one run of the endpoint
 */
export interface V0Context {
  endpoint: Endpoint
  counters: V0Counters
  signal: AbortSignal
}
