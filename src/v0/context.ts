import type { Counters } from '../base/index.ts'
import type { Endpoint } from '../endpoint/internal.ts'

export const V0_LABELS = ['stored', 'deleted', 'full', 'invalid', 'unproven', 'downgrades', 'confirmed', 'unconfirmed', 'spared', 'over_limit', 'datagrams_sent', 'datagrams_received'] as const

export type V0Counters = Counters<typeof V0_LABELS[number]>

/**
 * What every part of the bridge needs, for one run of the endpoint
 */
export interface V0Context {
  endpoint: Endpoint
  counters: V0Counters
  signal: AbortSignal
}
