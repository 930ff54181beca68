// Signed records: we and the other DHTs
import { setTimeout } from 'node:timers/promises'
import { delayObstacle, probePath, wideArea } from '../harness/networks.js'
import { range } from '../harness/subject.js'

const SETTLE = 1000
const MEASURES = { put: { unit: 'ms' }, get: { unit: 'ms' }, failed: { unit: 'calls', total: true } }
const COSTS = { 'CPU for a put and a get': { unit: 'ms' }, 'start and join': { unit: 'ms' } }

const within = (to, put, get = put) => [{ measure: 'put', to, atMost: put }, { measure: 'get', to, atMost: get }, { measure: 'failed', atMost: 0 }]
const calls = (type, records) => records.map(record => ({ type, record }))
const failures = outcomes => outcomes.filter(({ ok }) => !ok).length

function summarize (outcomes) {
  const times = wanted => outcomes.filter(({ type }) => type === wanted).map(({ time }) => time)

  return { put: times('put'), get: times('get'), failed: failures(outcomes) }
}

export async function spawnDht (trial, column, host) {
  const agent = trial.spawn('dht', host)

  await agent.call('load', column)

  return agent
}

// All join through the first node, one by one or in batches of up to a `growth` share of those already there.
// Gives the ms that each batch took.
export async function grow (size, agentOf, { ipOf = () => '127.0.0.1', growth = 0 } = {}) {
  const first = await agentOf(0).call('add', ipOf(0), [])
  const times = []

  for (let count = 1; count < size;) {
    const batch = range(Math.min(size - count, Math.max(1, Math.floor(count * growth))), count)
    const start = performance.now()

    await Promise.all(batch.map(async index => agentOf(index).call('add', ipOf(index), [first])))
    times.push(performance.now() - start)
    count += batch.length
  }

  await setTimeout(SETTLE)

  return times
}

async function putThenGet (agent, records, spacing) {
  const puts = await agent.call('perform', calls('put', records), spacing)
  const gets = await agent.call('perform', calls('get', records), spacing)

  return { ...summarize([...puts.outcomes, ...gets.outcomes]), 'CPU for a put and a get': (puts.cpu + gets.cpu) / records.length }
}

async function onLoopback (trial, column, { size, warmUp, count }) {
  const nodes = await spawnDht(trial, column)
  const joins = await grow(size, () => nodes)

  await putThenGet(nodes, range(warmUp, count))

  return { ...await trial.timed({ nodes }, async () => putThenGet(nodes, range(count))), 'start and join': joins }
}

export const healthy = {
  name: 'healthy',
  title: 'Put and get on 100 nodes',
  columns: ['ours', 'portable', 'hyperdht', 'bittorrent-dht'],
  once: ['portable'],
  repeats: 3,
  measures: { ...MEASURES, ...COSTS },
  headlines: ['put', 'get', { measure: 'start and join', title: 'Start and join among 100 nodes' }],
  targets: [...within('hyperdht', 1.2, 1), { measure: 'start and join', to: 'hyperdht', atMost: 2 }],
  run: async (trial, column) => onLoopback(trial, column, { size: 100, warmUp: trial.quick ? 50 : 100, count: trial.quick ? 50 : 150 })
}

export const healthy30 = {
  name: 'healthy-30',
  title: 'Put and get on 30 nodes',
  columns: ['ours', 'kad-dht'],
  repeats: 1,
  measures: { ...MEASURES, ...COSTS },
  targets: within('kad-dht', 0.05),
  run: async (trial, column) => onLoopback(trial, column, { size: 30, warmUp: trial.quick ? 5 : 20, count: trial.quick ? 5 : 30 })
}

export const churn = {
  name: 'churn',
  title: 'Put and get right after 30 of 100 nodes die',
  columns: ['ours', 'portable', 'hyperdht', 'bittorrent-dht'],
  once: ['portable'],
  repeats: 3,
  measures: { ...MEASURES, lost: { unit: 'records', total: true } },
  headlines: ['put', 'get'],
  targets: [...within('hyperdht', 0.1), { measure: 'lost', atMost: 0 }],

  async run (trial, column) {
    const count = trial.quick ? 20 : 50
    const [old, fresh] = [range(count), range(count, count)]
    const [living, doomed] = await Promise.all([spawnDht(trial, column), spawnDht(trial, column)])

    await grow(100, index => [2, 5, 8].includes(index % 10) ? doomed : living)
    await living.call('perform', calls('put', old))
    await putThenGet(living, range(count, 2 * count))
    doomed.freeze()

    // on a fixed schedule, or a slow DHT's later calls would no longer be right after
    const mixed = old.flatMap((record, i) => [{ type: 'get', record }, { type: 'put', record: fresh[i] }])
    const { outcomes } = await trial.timed({ living }, async () => living.call('perform', mixed, 25))
    const readBack = await living.call('perform', calls('get', [...old, ...fresh]), 10)

    return { ...summarize(outcomes), lost: failures(readBack.outcomes) }
  }
}

export const delay = {
  name: 'delay',
  title: 'Put and get on 100 nodes, 50 ms apart',
  columns: ['ours', 'hyperdht', 'bittorrent-dht'],
  repeats: 3,
  measures: { ...MEASURES, 'round trip of the path': { unit: 'ms', plain: true } },
  headlines: ['put', 'get'],
  targets: within('hyperdht', 1),
  obstacle: delayObstacle,

  async run (trial, column) {
    const count = trial.quick ? 20 : 60
    const host = await wideArea(trial, { delay: 25 })
    const { times } = await probePath(trial, host, { ...host, ip: host.ipOf(1) }, 50)
    const nodes = await spawnDht(trial, column, host)

    await grow(100, () => nodes, { ipOf: host.ipOf, growth: 0.5 })
    await putThenGet(nodes, range(count, count), 20)
    const { put, get, failed } = await trial.timed({ nodes }, async () => putThenGet(nodes, range(count), 30))

    return { put, get, failed, 'round trip of the path': times }
  }
}

export const memory = {
  name: 'memory',
  title: 'Memory for each node, 100 in a process',
  columns: ['ours', 'hyperdht', 'bittorrent-dht', 'kad-dht'],
  once: ['kad-dht'],
  repeats: 3,
  measures: { resident: { unit: 'MB' }, 'of which V8\'s young generation': { unit: 'MB', plain: true }, 'live heap and buffers': { unit: 'MB' }, nodes: { unit: 'count', plain: true } },
  headlines: [{ measure: 'live heap and buffers', title: 'Live memory for each node' }],
  targets: [{ measure: 'live heap and buffers', to: 'hyperdht', atMost: 2 }],

  async run (trial, column) {
    // it connects each node to most others, so 100 would take too long
    const size = column === 'kad-dht' ? 30 : 100
    const nodes = await spawnDht(trial, column)
    const before = await nodes.call('memory')

    await trial.timed({ nodes }, async () => grow(size, () => nodes))

    if ((await putThenGet(nodes, range(5))).failed > 0) {
      throw new Error('the nodes do not form a working network')
    }

    const after = await nodes.call('memory')

    const growth = name => (after[name] - before[name]) / size

    return { resident: growth('resident'), 'of which V8\'s young generation': growth('young'), 'live heap and buffers': growth('live'), nodes: size }
  }
}
