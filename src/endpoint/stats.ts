import type { Metrics } from '@libp2p/interface'

/**
 * Numbers by group, then by label: `{ packets: { sent: 12, received: 11 } }`
 */
export type StatsSnapshot = Record<string, Record<string, number>>

/**
 * Totals that only grow. Increment them in place: `packets.sent++`.
 */
export type Counters<Label extends string> = Record<Label, number>

/**
 * The node's counters and gauges. They are plain numbers, read only when
 * somebody asks, so the packet path pays nothing for metrics.
 */
export class Stats {
  private readonly metrics?: Metrics
  private readonly totals = new Map<string, Record<string, number>>()
  private readonly readers = new Map<string, () => Record<string, number>>()

  constructor (metrics?: Metrics) {
    this.metrics = metrics
  }

  /**
   * The counters of one group, which libp2p's metrics show as `tesseras_GROUP_total`. They survive a restart.
   */
  counters<const Label extends string> (group: string, help: string, labels: readonly Label[]): Counters<Label> {
    const counters = this.totals.get(group) ?? Object.fromEntries(labels.map(label => [label, 0]))

    if (!this.totals.has(group)) {
      this.totals.set(group, counters)
      this.metrics?.registerMetricGroup(`tesseras_${group}_total`, { help, label: 'kind', calculate: () => ({ ...counters }) })
    }

    return counters as Counters<Label>
  }

  /**
   * Present sizes, which libp2p's metrics show as `tesseras_GROUP`. A later call replaces `read`.
   */
  gauges (group: string, help: string, read: () => Record<string, number>): void {
    const known = this.readers.has(group)
    this.readers.set(group, read)

    if (!known) {
      this.metrics?.registerMetricGroup(`tesseras_${group}`, { help, label: 'kind', calculate: () => this.readers.get(group)?.() ?? {} })
    }
  }

  snapshot (): StatsSnapshot {
    return Object.fromEntries([
      ...[...this.totals].map(([group, counters]) => [group, { ...counters }]),
      ...[...this.readers].map(([group, read]) => [group, read()])
    ])
  }
}
