// How our costs grow with the size of the network and of the work
import { setTimeout } from 'node:timers/promises'
import { loopback } from '../harness/networks.js'
import { fitLine, median, sum } from '../harness/statistics.js'
import { MB } from '../harness/subject.js'
import { startNode } from './solo.js'
import { spawnEnds } from './streams.js'

const MINUTE = 60_000
const FULL_STORE = 65_536
const PROJECTED = ['hops', 'requests', 'upkeep packets', 'upkeep bytes']

const sizeOf = column => parseInt(column)

function tenTimes ({ columns: [to, of], ...row }) {
  return {
    columns: [of, to],
    solo: true,
    repeats: 3,
    measures: { time: { unit: 'ms' }, memory: { unit: 'MB' } },
    targets: ['time', 'memory'].map(measure => ({ measure, to, atMost: 10 })),
    ...row
  }
}

// The time that `work` takes, and the live memory that it leaves in all the processes
async function cost (trial, agents, work) {
  const live = async () => sum(await Promise.all(Object.values(agents).map(async agent => (await agent.call('memory')).live)))
  const before = await live()
  const time = await trial.timed(agents, async () => {
    const start = performance.now()

    await work()

    return performance.now() - start
  })

  return { time, memory: await live() - before }
}

async function until (condition, what) {
  for (const end = performance.now() + MINUTE; !await condition(); await setTimeout(250)) {
    if (performance.now() > end) {
      throw new Error(`${what} did not happen within a minute`)
    }
  }
}

export const moreRecords = tenTimes({
  name: 'more-records',
  title: 'Ten times the records',
  columns: ['1000-records', '10000-records'],

  async run (trial, column) {
    const server = await startNode(trial, 'ours')
    const client = await startNode(trial, 'ours', { bootstrap: server.contact.addresses, udpEndpoint: { serve: false } })
    const putAndGet = async (prefix, count) => {
      await client.call('putRecords', prefix, count)
      await client.call('getRecords', prefix, count)
    }

    await putAndGet('warm-up', 1000)

    return cost(trial, { server, client }, async () => putAndGet('key', sizeOf(column)))
  }
})

export const moreStreams = tenTimes({
  name: 'more-streams',
  title: 'Ten times the streams',
  columns: ['20-streams', '200-streams'],

  async run (trial, column) {
    const size = MB / 2
    const [server, client] = await Promise.all([startNode(trial, 'ours'), startNode(trial, 'ours')])

    await server.call('acceptStreams', size)
    await client.call('openStreams', server.contact, 50, size)

    return cost(trial, { server, client }, async () => client.call('openStreams', server.contact, sizeOf(column), size))
  }
})

export const moreBytes = tenTimes({
  name: 'more-bytes',
  title: 'Ten times the transfer',
  columns: ['50-MB', '500-MB'],

  async run (trial, column) {
    const size = sizeOf(column) * MB
    const { address, sender, receiver } = await spawnEnds(trial, 'ours')
    const peak = async () => sum(await Promise.all([sender, receiver].map(async agent => agent.call('peakMemory'))))
    const before = await peak()
    const [time] = await trial.timed({ sender, receiver }, async () => Promise.all([receiver.call('receiveAll', size), sender.call('send', address, size)]))

    return { time, memory: await peak() - before }
  }
})

export const stall = {
  name: 'stall',
  title: 'Longest event-loop stall with a full store',
  columns: ['ours'],
  repeats: 3,
  measures: { 'hand-over': { unit: 'ms' }, expiry: { unit: 'ms' }, held: { unit: 'records' } },
  targets: ['hand-over', 'expiry'].map(measure => ({ measure, atMost: 50 })),

  async run (trial) {
    const count = trial.quick ? FULL_STORE / 8 : FULL_STORE
    const holder = trial.spawn('node')
    const { addresses } = await holder.call('startWithOwnCalendar', holder.ip, { kademlia: { restoreInterval: 2000 } })
    const heldBy = async agent => (await agent.call('stats')).records.held

    await holder.call('putRecords', 'key', count, { minReplicas: 0 })
    const held = await heldBy(holder)

    return trial.timed({ holder }, async () => {
      await holder.call('watchStalls')
      const newcomer = await startNode(trial, 'ours', { bootstrap: addresses })

      await until(async () => await heldBy(newcomer) >= count / 4, 'the hand-over')
      const handOver = await holder.call('longestStall')

      await newcomer.kill()
      await holder.call('skipDays', 30)
      await until(async () => await heldBy(holder) === 0, 'the expiry')

      return { 'hand-over': handOver, expiry: await holder.call('longestStall'), held }
    })
  }
}

export const scale = {
  name: 'scale',
  title: 'Simulated networks',
  columns: ['100-nodes', '1000-nodes', '10000-nodes'],
  solo: true,
  long: true,
  timeLimit: 60 * MINUTE,
  repeats: 1,
  measures: {
    hops: { unit: 'mean for a lookup', plain: true },
    requests: { unit: 'mean for a lookup', plain: true },
    'lookup time': { unit: 'ms', plain: true },
    'closest found': { unit: '%', plain: true },
    'upkeep packets': { unit: 'for a node a minute', plain: true },
    'upkeep bytes': { unit: 'for a node a minute', plain: true }
  },

  // the logarithm of the size doubles from the first to the last
  targets: ['hops', 'requests', 'upkeep packets'].map(measure => ({ measure, of: '10000-nodes', to: '100-nodes', atMost: 2 })),

  async run (trial, column) {
    if (trial.quick && sizeOf(column) > 100) {
      return {}
    }

    const network = trial.spawn('simulation', { ...loopback(trial), nodeFlags: ['--max-old-space-size=16384'] })

    return trial.timed({ network }, async () => {
      await network.call('grow', sizeOf(column), MINUTE)

      return { ...await network.call('upkeep', 2 * MINUTE), ...await network.call('lookUp', 300) }
    })
  },

  derive (samples) {
    const columns = Object.keys(samples)
    const project = measure => fitLine(columns.map(column => Math.log(sizeOf(column))), columns.map(column => median(samples[column][measure])))(Math.log(1e6))

    return columns.length < 2 ? {} : { 'a million (projection)': Object.fromEntries(PROJECTED.map(measure => [measure, [project(measure)]])) }
  }
}
