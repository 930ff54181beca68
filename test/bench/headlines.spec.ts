import { expect } from 'aegir/chai'

// by URL, so that the compiler leaves the benchmark out of dist/
const { headlines } = await import(new URL('../../bench/report/headlines.js', import.meta.url).href)

const row = {
  name: 'row',
  title: 'Work',
  columns: ['ours', 'portable', 'hyperdht', 'tcp', 'dgram'],
  references: ['dgram'],
  measures: { speed: { unit: 'MB/s', higher: true }, time: { unit: 'ms' } },
  headlines: ['speed', 'time']
}

function judge (figures: Record<string, number[]>, failures = {}): any[] {
  const runs = Object.fromEntries(Object.entries(figures).map(([column, values]) => [column, { speed: values, time: values }]))

  return headlines([row], { row: { samples: runs, runs, failures, sockets: { ours: ['native'] } } })
}

describe('the benchmark\'s headlines', () => {
  const figures = { ours: [30, 20, 40], portable: [1, 1, 1], hyperdht: [10, 10, 10], tcp: [60, 80, 40], dgram: [99, 99, 99] }

  it('stand beside the best peer at each measure, with the ratio of each run and the socket', () => {
    const [speed, time] = judge(figures)

    expect(speed).to.deep.include({ to: 'tcp', ratio: 0.5, ratios: [0.5, 0.25, 1], speed: 0.5, socket: 'native', flaw: undefined })
    expect(speed.rival).to.include({ to: 'hyperdht', ratio: 3 })
    expect(time).to.include({ to: 'hyperdht', ratio: 3, speed: 1 / 3, rival: undefined })
  })

  it('are flawed with under three runs of the best peer, or if a peer failed', () => {
    const { tcp, ...rest } = figures

    expect(judge({ ...rest, tcp: tcp.slice(1) })[0].flaw).to.contain('2 of the 3 runs')
    expect(judge(rest, { tcp: 'no result' })[0].flaw).to.contain('tcp failed')
  })
})
