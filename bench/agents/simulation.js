// A simulated network, on virtual time, of public nodes that run all the services
import { sum } from '../harness/statistics.js'
import { built, range } from '../harness/subject.js'

const { tesseras } = await built()
const { createNetwork, startServices } = await built('testing/index.js')

const MINUTE = 60_000
const CLOSEST = 10
const network = createNetwork({ seed: 1, crypto: 'modelled', link: { delay: 25 } })
const nodes = []

const anyNode = () => nodes[network.random.uint32() % nodes.length]
const keyOf = peerId => Buffer.from(peerId.publicKey.raw).toString('hex')

// How much the named counters of these nodes rise during `work`
async function rise (among, names, work) {
  const read = () => {
    const all = among.map(node => node.services.udpEndpoint.getStats())

    return names.map(name => name.split('.')).map(([group, label]) => sum(all.map(stats => stats[group][label])))
  }
  const before = read()

  await work()

  return read().map((value, i) => value - before[i])
}

async function join () {
  const host = network.addHost()
  const node = await startServices(host, tesseras({ platform: host.platform, bootstrap: nodes.length === 0 ? [] : [anyNode().address] }))

  await node.services.nodeManager.joined()

  return Object.assign(node, { place: BigInt(`0x${keyOf(node.peerId)}`) })
}

// By a tenth at a time, each node joining through an earlier one
export async function grow (size, settle) {
  while (nodes.length < size) {
    const batch = Math.min(size - nodes.length, Math.ceil((nodes.length + 1) / 10))

    nodes.push(...await network.run(async () => Promise.all(range(batch).map(join))))
  }

  await network.advance(settle)
}

export async function upkeep (duration) {
  const [packets, bytes] = await rise(nodes, ['packets.sent', 'bytes.sent'], async () => network.advance(duration))
  const nodeMinutes = nodes.length * duration / MINUTE

  return { 'upkeep packets': packets / nodeMinutes, 'upkeep bytes': bytes / nodeMinutes }
}

function trulyClosest (key, asker) {
  const target = BigInt(`0x${key}`)
  let best = []

  for (const node of nodes) {
    const distance = node.place ^ target

    if (node !== asker && (best.length < CLOSEST || distance < best.at(-1).distance)) {
      best = [...best, { node, distance }].sort((a, b) => a.distance < b.distance ? -1 : 1).slice(0, CLOSEST)
    }
  }

  return best.map(({ node }) => node.peerId)
}

export async function lookUp (count) {
  const asks = range(count).map(() => ({ asker: anyNode(), key: Buffer.from(network.random.bytes(32)).toString('hex') }))
  const askers = [...new Set(asks.map(({ asker }) => asker))]
  const times = []
  let hits = 0

  const [finished, hops, requests] = await rise(askers, ['lookups.finished', 'lookups.hops', 'lookups.requests'], async () => {
    await network.run(Promise.all(asks.map(async ({ asker, key }) => {
      const start = network.now
      const found = await asker.services.nodeManager.findClosest(key)

      times.push(network.now - start)
      hits += trulyClosest(key, asker).filter(peerId => found.some(({ id }) => id.equals(peerId))).length
    })))
  })

  return { hops: hops / finished, requests: requests / finished, 'lookup time': times, 'closest found': 100 * hits / (count * CLOSEST) }
}
