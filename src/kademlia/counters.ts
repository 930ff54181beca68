import type { Counters, Stats } from '../base/stats.ts'

const LABELS = [
  'puts', 'putFailures', 'gets', 'getMisses', 'stored', 'refused', 'expired', 'evicted', 'writeFailures',
  'forged', 'repaired', 'restored', 'cached', 'renewed', 'bridged', 'delegated', 'proxied'
] as const

export type RecordCounters = Counters<typeof LABELS[number]>

export function recordCounters (stats: Stats): RecordCounters {
  return stats.counters('record_events', 'What has happened to records: our own calls, and those that we hold', LABELS)
}
