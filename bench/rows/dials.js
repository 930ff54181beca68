// From a dial to its first echoed byte: we and the other transports
import { setTimeout } from 'node:timers/promises'
import { delayObstacle, probePath, wideAreaWithNats } from '../harness/networks.js'
import { median } from '../harness/statistics.js'
import { range } from '../harness/subject.js'
import { grow, spawnDht } from './records.js'
import { spawnEnds } from './streams.js'

const DHT_SIZE = 100
const WARM_UP_DIALS = 2
const SETTLE = 1000

export const dial = {
  name: 'dial',
  title: 'Dial to first byte on loopback',
  columns: ['ours', 'portable', 'tcp', 'quic', 'iroh'],
  isolated: ['iroh'],
  repeats: 4,
  measures: { cold: { unit: 'ms' }, warm: { unit: 'ms' } },
  headlines: ['cold', 'warm'],
  targets: ['quic', 'iroh'].map(to => ({ measure: 'warm', to, atMost: 1 })),

  async run (trial, column) {
    const { address, sender: dialer, receiver: listener } = await spawnEnds(trial, column)
    const cold = await trial.timed({ 'cold-dialer': dialer, 'cold-listener': listener }, async () => dialer.call('dial', address, 1))

    await dialer.call('dial', address, 9)

    return { cold, warm: await trial.timed({ dialer, listener }, async () => dialer.call('dial', address, 8)) }
  }
}

export const dialById = {
  name: 'dial-by-id',
  title: 'Dial by ID to first echo between two cone NATs, 50 ms apart',
  columns: ['ours', 'hyperdht'],
  repeats: 3,
  measures: { time: { unit: 'ms' }, 'round trips': { unit: 'count' }, 'round trip of the path': { unit: 'ms', plain: true } },
  headlines: ['time'],
  targets: [{ measure: 'time', to: 'hyperdht', atMost: 1 }, { measure: 'round trips', atMost: 5 }],
  obstacle: delayObstacle,

  async run (trial, column) {
    const { natted, servers } = await wideAreaWithNats(trial, { delay: 25 })
    const roundTrip = median((await probePath(trial, natted[0], servers, 50)).times)
    const dht = await spawnDht(trial, column, servers)
    const [callers, callees] = natted.map(host => trial.spawn('natted', host))
    const pairs = range(WARM_UP_DIALS + (trial.quick ? 4 : 8))
    const times = []

    await grow(DHT_SIZE, () => dht, { ipOf: servers.ipOf, growth: 0.5 })

    const bootstrap = [await dht.call('firstAddress')]
    const [keys] = await Promise.all([callees, callers].map(async agent => Promise.all(pairs.map(async () => agent.call('add', column, bootstrap)))))

    await setTimeout(SETTLE)

    for (const key of keys) {
      times.push(await callers.call('dial', key))
    }

    const time = times.slice(WARM_UP_DIALS)

    return { time, 'round trips': time.map(ms => ms / roundTrip), 'round trip of the path': roundTrip }
  }
}
