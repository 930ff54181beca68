// One node of ours, for the rows that have no peer
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout } from 'node:timers/promises'
import { Meter } from '../harness/payload.js'
import { addressesOf, built, bytesOf, cpuMs, createOurNode, range } from '../harness/subject.js'
import { pour, receiveOn, sendFrom } from '../links/libp2p.js'

export { memory } from '../harness/subject.js'

const VALUE_SIZE = 256
const BATCH = 256
const PORT = 5000
const meter = new Meter()
const stalls = monitorEventLoopDelay({ resolution: 1 })
let node
let daysAhead = 0

const valueOf = key => bytesOf(key, VALUE_SIZE)

export async function start (column, ip, init) {
  node = await createOurNode(column, ip, init)

  return { id: node.peerId.toString(), addresses: addressesOf(node) }
}

export async function startWithOwnCalendar (ip, init) {
  const { systemClock, systemNetwork, systemRandom } = await built('platform/node.js')
  const { loadSodiumBackend } = await built('crypto/sodium.js')
  const clock = { ...systemClock, date: () => Date.now() + daysAhead * 86_400_000 }

  return start('ours', ip, { ...init, platform: { clock, network: systemNetwork, random: systemRandom, crypto: loadSodiumBackend() } })
}

export const stop = async () => node.stop()

export function skipDays (days) {
  daysAhead += days
}

export const stats = () => ({ ...node.services.udpEndpoint.getStats(), cpu: cpuMs(), now: performance.now() })

export const pathTo = peer => node.services.udpEndpoint.getPath(peer)?.type

export const carrierTo = peer => node.services.udpEndpoint.getPath(peer)?.carrier

export const receive = async () => receiveOn(node, meter)

export const send = async peer => sendFrom(node, `/p2p/${peer}`)

export const rate = async duration => meter.rate(duration)

export const warmUp = async duration => meter.started.promise.then(() => setTimeout(duration))

async function inBatches (prefix, count, work) {
  for (let first = 0; first < count; first += BATCH) {
    await work(range(Math.min(BATCH, count - first), first).map(index => `${prefix} ${index}`))
  }
}

function check (key, entries) {
  if (entries.length !== 1 || !valueOf(key).equals(entries[0].value)) {
    throw new Error(`"${key}" did not read back`)
  }
}

export async function putRecords (prefix, count, options) {
  await inBatches(prefix, count, async keys => node.services.kademlia.putMany(keys.map(key => ({ key, value: valueOf(key) })), options))
}

export async function getRecords (prefix, count) {
  await inBatches(prefix, count, async keys => (await node.services.kademlia.getMany(keys)).forEach((entries, i) => check(keys[i], entries)))
}

// Keeps `parallel` lookups, which must find `peer`, or gets of the records under `prefix`, in flight
export async function load (type, { peer, prefix, records, parallel }, duration) {
  const { nodeManager, kademlia } = node.services
  const calls = {
    get: async key => check(key, await kademlia.get(key)),
    async lookup (key) {
      const [closest] = await nodeManager.findClosest(bytesOf(key, 32).toString('hex'))

      if (closest?.id.toString() !== peer) {
        throw new Error('a lookup did not find the server')
      }
    }
  }
  const end = performance.now() + duration
  let count = 0

  await Promise.all(range(parallel).map(async () => {
    while (performance.now() < end) {
      await calls[type](`${prefix} ${count++ % records}`)
    }
  }))
}

// Answers each stream with one byte once it has had `size` right ones, and leaves it open
export async function acceptStreams (size) {
  await node.services.rdp.listen(PORT, stream => {
    const own = new Meter()

    stream.addEventListener('message', ({ data }) => {
      own.check(data)

      if (own.total() === size) {
        stream.send(Uint8Array.of(1))
      }
    })
  })
}

export async function openStreams ({ id, addresses }, count, size) {
  await Promise.all(range(count).map(async () => {
    const stream = await node.services.rdp.connect(id, PORT, { addresses })

    await Promise.all([pour(stream, size), new Promise((resolve, reject) => {
      stream.addEventListener('message', resolve)
      stream.addEventListener('close', ({ error }) => reject(error))
    })])
  }))
}

export function watchStalls () {
  stalls.enable()
}

// In ms, since the last call
export function longestStall () {
  const longest = stalls.max / 1e6

  stalls.reset()

  return longest
}
