// Streams between two processes: we and the other transports
import { congestionControlObstacle, delayObstacle, ethernet, labObstacle, longPath, loopback, probePath, segmentationObstacle, smallBuffersObstacle, withSmallBuffers } from '../harness/networks.js'
import { median, sum } from '../harness/statistics.js'

const THROUGHPUT = { throughput: { unit: 'MB/s', higher: true } }
const BUFFER_LIMIT = { 'socket buffer limit': { unit: 'bytes', plain: true } }
const TCP_COLUMNS = { 'tcp-bbr': 'bbr', 'tcp-cubic': 'cubic' }

export async function spawnEnds (trial, column, hosts = [undefined, undefined]) {
  const [sender, receiver] = hosts.map(host => trial.spawn('link', host))

  await Promise.all([sender, receiver].map(async agent => agent.call('load', column, agent.ip)))

  return { sender, receiver, address: await receiver.call('receive') }
}

// The sender never ends by itself, so that no figure includes the draining of a buffer
export async function throughput (trial, { address, ...agents }, { warmUp, duration }) {
  const { sender, receiver } = agents
  const sending = sender.call('send', address)

  await Promise.race([sending, receiver.call('warmUp', warmUp)])

  return trial.timed(agents, async () => Promise.race([sending, receiver.call('rate', trial.quick ? duration / 2 : duration)]))
}

// One stream with no delay or loss, between the two hosts that `hostsOf` makes
function flatOut ({ hostsOf, ...row }) {
  return {
    columns: ['ours', 'ours-dgram', 'hyperdht', 'tcp'],
    repeats: 3,
    measures: { ...THROUGHPUT, ...BUFFER_LIMIT },
    headlines: ['throughput'],

    async run (trial, column) {
      const hosts = hostsOf(trial)
      const ends = await spawnEnds(trial, column, hosts)

      return {
        'socket buffer limit': await ends.receiver.call('bufferLimit'),
        throughput: await throughput(trial, ends, { warmUp: 750, duration: 1500 }),
        ...'IP fragments' in this.measures ? { 'IP fragments': sum(hosts.map(({ namespace }) => namespace.fragments())) } : {}
      }
    },

    ...row
  }
}

const oneHost = trial => Array(2).fill(loopback(trial))

export const stream = flatOut({
  name: 'stream',
  title: 'One stream on loopback',
  columns: ['ours', 'ours-dgram', 'portable', 'hyperdht', 'tcp', 'quic'],
  once: ['portable', 'quic'],
  targets: [{ measure: 'throughput', to: 'tcp', atLeast: 1.3 }],
  hostsOf: oneHost
})

export const streamSmall = flatOut({
  name: 'stream-small',
  title: 'One stream on loopback, with Linux\'s usual buffers',
  obstacle: smallBuffersObstacle,
  hostsOf: trial => oneHost(trial).map(withSmallBuffers)
})

export const mtu = flatOut({
  name: 'mtu',
  title: 'One stream at an MTU of 1,500',
  columns: ['ours', 'ours-dgram', 'portable', 'hyperdht', 'tcp', 'quic', 'dgram'],
  once: ['portable', 'quic', 'dgram'],
  references: ['dgram'],
  measures: { ...THROUGHPUT, ...BUFFER_LIMIT, 'IP fragments': { unit: 'count', total: true } },
  headlines: ['throughput', { measure: 'throughput', of: 'ours-dgram', title: 'One stream at an MTU of 1,500, without the native socket' }],
  targets: [{ measure: 'throughput', to: 'hyperdht', atLeast: 1.5 }, { measure: 'throughput', of: 'ours-dgram', to: 'hyperdht', atLeast: 0.9 }, { measure: 'IP fragments', atMost: 0 }],
  obstacle: labObstacle,
  hostsOf: ethernet
})

export const mtuSmall = flatOut({
  name: 'mtu-small',
  title: 'One stream at an MTU of 1,500, with Linux\'s usual buffers',
  obstacle: smallBuffersObstacle,
  hostsOf: trial => ethernet(trial).map(withSmallBuffers)
})

export const mtuSegmented = flatOut({
  name: 'mtu-segmented',
  title: 'One stream at an MTU of 1,500, with real segmentation',
  obstacle: segmentationObstacle,
  hostsOf: trial => ethernet(trial, { segmented: true })
})

export const lossy = {
  name: 'lossy',
  title: 'One stream at a 50 ms round trip and 2% loss',
  columns: ['ours', 'ours-dgram', 'hyperdht', ...Object.keys(TCP_COLUMNS)],
  once: ['ours-dgram', 'tcp-cubic'],
  repeats: 3,
  measures: { ...THROUGHPUT, 'round trip of the path': { unit: 'ms', plain: true }, 'loss each way': { unit: '%', plain: true } },
  headlines: ['throughput'],
  targets: [{ measure: 'throughput', to: 'hyperdht', atLeast: 1.1 }, ...Object.keys(TCP_COLUMNS).map(to => ({ measure: 'throughput', to, atLeast: 1 }))],
  obstacle: () => delayObstacle() ?? congestionControlObstacle(Object.values(TCP_COLUMNS)),

  async run (trial, column) {
    const hosts = await longPath(trial, { delay: 25, loss: 0.02, congestionControl: TCP_COLUMNS[column] })
    const { times, loss } = await probePath(trial, ...hosts, 2000)

    return {
      throughput: await throughput(trial, await spawnEnds(trial, column, hosts), { warmUp: 1500, duration: 4000 }),
      'round trip of the path': median(times),
      'loss each way': loss
    }
  }
}
