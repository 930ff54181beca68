import { expect } from 'aegir/chai'
import { Stats } from '../../src/base/stats.ts'

/**
 * Reads its metrics in the order of their registration, as libp2p's back ends do
 */
class Registry {
  private readonly readers = new Map()

  registerMetric (name, { calculate }): void {
    this.readers.set(name, calculate)
  }

  registerMetricGroup (name, { calculate }): void {
    this.readers.set(name, calculate)
  }

  registerCounterGroup (name): object {
    const totals = {}
    this.readers.set(name, () => ({ ...totals }))

    return { increment: (values: object) => { Object.entries(values).forEach(([label, value]) => { totals[label] = (totals[label] ?? 0) + value }) } }
  }

  scrape (): any {
    return Object.fromEntries([...this.readers].map(([name, read]) => [name, read()]))
  }
}

describe('stats', () => {
  it('gives libp2p\'s metrics the true totals, however often they are read', () => {
    const registry = new Registry()
    const stats = new Stats(registry as any)
    const packets = stats.counters('packets', 'UDP packets', ['sent', 'sendFailed'])

    packets.sent += 3
    registry.scrape()
    expect(registry.scrape().tesseras_packets_total).to.deep.equal({ sent: 3, send_failed: 0 })

    // as after a restart
    stats.counters('packets', 'UDP packets', ['sent', 'sendFailed']).sent++
    expect(registry.scrape().tesseras_packets_total).to.deep.equal({ sent: 4, send_failed: 0 })
    expect(stats.snapshot()).to.deep.equal({ packets: { sent: 4, sendFailed: 0 } })
  })

  it('reads a gauge from whoever set it last', () => {
    const registry = new Registry()
    const stats = new Stats(registry as any)

    stats.gauges('rdp', 'RDP state', () => ({ halfOpen: 1 }))
    stats.gauges('rdp', 'RDP state', () => ({ halfOpen: 2 }))

    expect(registry.scrape().tesseras_rdp).to.deep.equal({ half_open: 2 })
    expect(stats.families()).to.deep.equal([{ name: 'tesseras_rdp', help: 'RDP state', type: 'gauge', values: { half_open: 2 } }])
  })
})
