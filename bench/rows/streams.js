// Streams between two processes: we and the other transports
import { congestionControlObstacle, delayObstacle, ethernet, labObstacle, longPath, probePath } from '../harness/networks.js'
import { median, sum } from '../harness/statistics.js'

const THROUGHPUT = { throughput: { unit: 'MB/s', higher: true } }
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

export const stream = {
  name: 'stream',
  title: 'One libp2p stream on loopback',
  columns: ['ours', 'portable', 'tcp', 'quic'],
  repeats: 5,
  measures: THROUGHPUT,
  targets: [{ measure: 'throughput', to: 'tcp', atLeast: 1 }],
  run: async (trial, column) => ({ throughput: await throughput(trial, await spawnEnds(trial, column), { warmUp: 750, duration: 1500 }) })
}

export const mtu = {
  name: 'mtu',
  title: 'One stream at an MTU of 1,500',
  columns: ['ours', 'portable', 'hyperdht', 'dgram'],
  repeats: 5,
  measures: { ...THROUGHPUT, 'IP fragments': { unit: 'count', total: true } },
  targets: [{ measure: 'throughput', to: 'hyperdht', atLeast: 0.7 }, { measure: 'throughput', to: 'dgram', atLeast: 0.7 }, { measure: 'IP fragments', atMost: 0 }],
  obstacle: labObstacle,

  async run (trial, column) {
    const hosts = ethernet(trial)

    return {
      throughput: await throughput(trial, await spawnEnds(trial, column, hosts), { warmUp: 750, duration: 1500 }),
      'IP fragments': sum(hosts.map(({ namespace }) => namespace.fragments()))
    }
  }
}

export const lossy = {
  name: 'lossy',
  title: 'One stream at a 50 ms round trip and 2% loss',
  columns: ['ours', ...Object.keys(TCP_COLUMNS), 'hyperdht'],
  repeats: 2,
  measures: { ...THROUGHPUT, 'round trip of the path': { unit: 'ms', plain: true }, 'loss each way': { unit: '%', plain: true } },
  targets: Object.keys(TCP_COLUMNS).map(to => ({ measure: 'throughput', to, atLeast: 1 })),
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
