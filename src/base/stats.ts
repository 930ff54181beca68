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
 * A group under the names that metrics give it
 */
export interface MetricFamily {
  name: string
  help: string
  type: 'counter' | 'gauge'

  /**
   * By the value of the label `kind`
   */
  values: Record<string, number>
}

interface Group {
  readonly help: string
  read(): Record<string, number>
}

interface Totals {
  readonly help: string
  readonly values: Record<string, number>
}

function snakeCased (values: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.entries(values).map(([label, value]) => [label.replace(/[A-Z]/g, letter => `_${letter.toLowerCase()}`), value]))
}

/**
 * The node's counters and gauges. They are plain numbers, read only when
 * somebody asks, so the packet path pays nothing for metrics.
 */
export class Stats {
  private readonly metrics?: Metrics
  private readonly totals = new Map<string, Totals>()
  private readonly readers = new Map<string, Group>()
  private readonly reporters: Array<() => void> = []

  constructor (metrics?: Metrics) {
    this.metrics = metrics

    // Prometheus's back end adds what a counter's `calculate` returns, and others take it as the total. Increments
    // mean the same to all, so this gauge, which is read ahead of the counters, passes on what they have gained.
    metrics?.registerMetric('tesseras_up', {
      help: 'Always 1',
      calculate: () => {
        this.reporters.forEach(report => { report() })

        return 1
      }
    })
  }

  /**
   * The counters of one group, which libp2p's metrics show as `tesseras_GROUP_total`. They survive a restart.
   */
  counters<const Label extends string> (group: string, help: string, labels: readonly Label[]): Counters<Label> {
    const values = this.totals.get(group)?.values ?? Object.fromEntries(labels.map(label => [label, 0]))

    if (!this.totals.has(group)) {
      this.totals.set(group, { help, values })
      this.exportCounters(group, help, values)
    }

    return values as Counters<Label>
  }

  /**
   * Present sizes, which libp2p's metrics show as `tesseras_GROUP`. A later call replaces `read`.
   */
  gauges (group: string, help: string, read: () => Record<string, number>): void {
    const known = this.readers.has(group)
    this.readers.set(group, { help, read })

    if (!known) {
      this.metrics?.registerMetricGroup(`tesseras_${group}`, { help, label: 'kind', calculate: () => snakeCased(this.readers.get(group)?.read() ?? {}) })
    }
  }

  snapshot (): StatsSnapshot {
    return Object.fromEntries([
      ...[...this.totals].map(([group, { values }]) => [group, { ...values }]),
      ...[...this.readers].map(([group, { read }]) => [group, read()])
    ])
  }

  /**
   * All that libp2p's metrics would show, for an exporter that does without them
   */
  families (): MetricFamily[] {
    return [
      ...[...this.totals].map<MetricFamily>(([group, { help, values }]) => ({ name: `tesseras_${group}_total`, help, type: 'counter', values: snakeCased(values) })),
      ...[...this.readers].map<MetricFamily>(([group, { help, read }]) => ({ name: `tesseras_${group}`, help, type: 'gauge', values: snakeCased(read()) }))
    ]
  }

  private exportCounters (group: string, help: string, values: Record<string, number>): void {
    const counters = this.metrics?.registerCounterGroup(`tesseras_${group}_total`, { help, label: 'kind' })
    let reported: Record<string, number> = {}

    if (counters != null) {
      this.reporters.push(() => {
        const present = snakeCased(values)

        counters.increment(Object.fromEntries(Object.entries(present).map(([label, total]) => [label, total - (reported[label] ?? 0)])))
        reported = present
      })
    }
  }
}
