// One public node with the busy preset, and the idle clients behind Linux NATs that depend on it alone
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { ethernet, labObstacle } from '../harness/networks.js'
import { median } from '../harness/statistics.js'
import { range } from '../harness/subject.js'

const CLIENTS = 10_000
const COLUMN = '10000-clients'
const PROCESSES = 2
const SAMPLE = 20
const OUTAGE = 5_000

// Twice the interval of a new client's keep-alives
const IDLE = 16_000

// The second byte of an inside address picks the kind of NAT, and the last two are those of the outside address
const NATS = `
  table ip nat {
    chain postrouting {
      type nat hook postrouting priority srcnat
      ip saddr 10.1.0.0/16 snat to ip saddr & 0.0.255.255 | 198.19.0.0
      ip saddr 10.2.0.0/16 snat to ip saddr & 0.0.255.255 | 198.19.0.0 fully-random
    }
  }`
const CALLER = '10.2.255.1'

// By turns cone and symmetric. Half of the clients share five addresses, and the rest have one each.
function insideAddress (index) {
  const outside = index % 4 < 2 ? (index >> 2) % 5 : 5 + index

  return `10.${1 + index % 2}.${Math.floor(outside / 250)}.${1 + outside % 250}`
}

function buildNetwork (trial) {
  const [server, clients] = ethernet(trial)

  server.namespace.ip(`route add 198.19.0.0/16 via ${clients.ip}`)
  clients.namespace.ip('route add local 10.0.0.0/8 dev lo', `route add default via ${server.ip}`)
  clients.namespace.nft(NATS)

  return { server, clients: { ...clients, nodeFlags: ['--max-old-space-size=8192'] } }
}

async function untilHeld (server, count) {
  for (const end = performance.now() + 90_000; ; await setTimeout(100)) {
    const stats = await server.call('stats')

    if (stats.dtun.held === count && stats.proxy.clients === count) {
      return stats
    }

    if (performance.now() > end) {
      throw new Error(`after 90 s the server holds ${stats.dtun.held} registrations and ${stats.proxy.clients} proxy leases of ${count}`)
    }
  }
}

async function idleCost (server, count) {
  const before = await server.call('stats')

  await setTimeout(IDLE)
  const after = await server.call('stats')
  const each = read => (read(after) - read(before)) / count * 60_000 / (after.now - before.now)

  return { packets: each(({ packets }) => packets.sent + packets.received), bytes: each(({ bytes }) => bytes.sent + bytes.received), CPU: each(({ cpu }) => cpu) }
}

export const busy = {
  name: 'busy',
  title: 'A public node with 10,000 idle clients',
  columns: [COLUMN],
  solo: true,
  long: true,
  timeLimit: 10 * 60_000,
  repeats: 1,
  measures: Object.fromEntries(Object.entries({
    'resident memory': 'KB for a client',
    'live memory': 'KB for a client',
    packets: 'for a client a minute',
    bytes: 'for a client a minute',
    CPU: 'ms for a client a minute',
    'all resident memory': 'MB',
    'all packets': 'a second',
    'all CPU': 'cores',
    'back after a crash': 's',
    'back after a stop': 's',
    'CPU for a restart': 's',
    'failed dials': `of ${3 * SAMPLE}`
  }).map(([measure, unit]) => [measure, { unit, plain: true }])),
  targets: [{ measure: 'back after a crash', atMost: 60 }, { measure: 'back after a stop', atMost: 60 }, { measure: 'failed dials', atMost: 0 }],
  obstacle: labObstacle,

  async run (trial) {
    const count = trial.quick ? CLIENTS / 10 : CLIENTS
    const hosts = buildNetwork(trial)
    const dataDir = mkdtempSync(join(tmpdir(), 'tesseras-busy-'))
    const bootstrap = [`${hosts.server.ip}:4000`]
    const crowds = range(PROCESSES).map(() => trial.spawn('clients', hosts.clients))
    const callers = trial.spawn('clients', hosts.clients)
    let server

    async function startServer () {
      server = trial.spawn('node', hosts.server)
      await server.call('start', 'ours', server.ip, { preset: 'busy', listen: bootstrap, dataDir })
    }

    trial.defer(() => rmSync(dataDir, { recursive: true }))
    await startServer()

    const empty = await server.call('memory')
    const share = count / PROCESSES
    const ids = (await Promise.all(crowds.map(async (crowd, i) => crowd.call('start', range(share, i * share).map(insideAddress), bootstrap)))).flat()
    const failedDials = async round => (await callers.call('call', CALLER, bootstrap, range(SAMPLE).map(i => ids[i * count / SAMPLE + round]))).filter(answered => !answered).length
    const allBack = async () => untilHeld(server, count)

    await allBack()
    const idle = await trial.timed({ idle: server }, async () => idleCost(server, count))
    const full = await server.call('memory')
    const result = { ...idle, 'failed dials': await failedDials(0), 'CPU for a restart': [] }

    for (const [round, how] of ['crash', 'stop'].entries()) {
      await (how === 'stop' ? server.call('stop') : undefined)
      await server.kill()
      await setTimeout(OUTAGE)

      const startedAt = performance.now()
      await startServer()
      const { cpu } = await trial.timed({ [how]: server }, allBack)

      result[`back after a ${how}`] = (performance.now() - startedAt) / 1000
      result['CPU for a restart'].push(cpu / 1000)

      // a registration is sent again once it can name the proxy, and the server writes down its clients
      await setTimeout(2_000)
      result['failed dials'] += await failedDials(1 + round)
    }

    return {
      ...result,
      'resident memory': 1000 * (full.resident - empty.resident) / count,
      'live memory': 1000 * (full.live - empty.live) / count,
      'all resident memory': full.resident,
      'all packets': idle.packets * count / 60,
      'all CPU': idle.CPU * count / 60_000
    }
  },

  derive ({ [COLUMN]: samples }) {
    const million = measure => 1e6 * median(samples[measure])

    return samples == null
      ? {}
      : { 'a million (projection)': { 'all resident memory': [million('resident memory') / 1000], 'all packets': [million('packets') / 60], 'all CPU': [million('CPU') / 60_000] } }
  }
}
