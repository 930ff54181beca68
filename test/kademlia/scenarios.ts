/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { shuffled } from '../../src/base/random.ts'
import { natDetector } from '../../src/nat/index.ts'
import { closestTo, misroute } from '../node-manager/helpers.ts'
import { HOUR, MINUTE, addNode, bytes, contactOf, grow, lie, pick, simulate, swallow, texts, total } from './helpers.ts'

const NATS = ['port-restricted', 'port-restricted', 'full-cone', 'port-changing', 'symmetric']

function keysOf (count, prefix = 'key') {
  return Array.from({ length: count }, (_, index) => `${prefix} ${index}`)
}

/**
 * Runs one call for each key, fifty at a time
 */
async function inBatches (network, keys, call) {
  const results = []

  for (let start = 0; start < keys.length; start += 50) {
    results.push(...await network.run(Promise.all(keys.slice(start, start + 50).map(call))))
  }

  return results
}

/**
 * Each key is put by one node at random and read by another
 */
export async function healthy ({ seed, size, records }) {
  const network = simulate(seed)
  const nodes = await grow(network, size)
  const keys = keysOf(records)
  const measure = async call => {
    const before = total(nodes, 'lookups', 'requests')
    const runs = await inBatches(network, keys, async key => {
      const startedAt = network.now

      return { result: await call(pick(network, nodes).dht, key), time: network.now - startedAt }
    })

    await network.advance(1000)

    return {
      succeeded: runs.filter(({ result }) => result).length,
      medianTime: runs.map(({ time }) => time).sort((a, b) => a - b)[records >> 1],
      requests: (total(nodes, 'lookups', 'requests') - before) / records
    }
  }

  return {
    puts: await measure(async (dht, key) => (await dht.put(key, key, { ttl: HOUR })).replicas > 0),
    gets: await measure(async (dht, key) => texts(await dht.get(key)).join() === key)
  }
}

/**
 * Seven nodes in ten are behind NATs. Each minute some die without a word and as many join, so
 * that `turnover` of them are replaced in an hour. No record is renewed, and publishers die too.
 */
export async function churn ({ seed, size, records, minutes, turnover, getsPerMinute }) {
  const network = simulate(seed)
  const first = await addNode(network, { extra: { natDetector: natDetector() } })
  let born = 0
  const init = () => ({
    host: network.addHost({ nat: born++ % 10 < 3 ? 'public' : pick(network, NATS) }),
    bootstrap: [first.address],
    extra: { natDetector: natDetector() }
  })
  const keys = keysOf(records)
  const result = { gets: 0, succeeded: 0, replaced: 0 }
  let nodes = await grow(network, size - 1, init)
  const reads = async key => texts(await pick(network, nodes).dht.get(key)).join() === key

  await network.advance(MINUTE)
  await inBatches(network, keys, async key => pick(network, nodes).dht.put(key, key, { ttl: 24 * HOUR }))

  for (let minute = 1; minute <= minutes; minute++) {
    const end = network.now + MINUTE
    const leaving = Math.round(size * turnover * minute / 60) - result.replaced

    nodes = shuffled(network.random, nodes)
    nodes.splice(0, leaving).forEach(node => node.host.remove())
    nodes.push(...await network.run(async () => Promise.all(Array.from({ length: leaving }, async () => addNode(network, init())))))
    result.replaced += leaving

    const found = await inBatches(network, Array.from({ length: getsPerMinute }, () => pick(network, keys)), reads)
    result.gets += found.length
    result.succeeded += found.filter(Boolean).length
    await network.advance(Math.max(0, end - network.now))
  }

  return result
}

/**
 * A fifth of the nodes name only each other, acknowledge stores that they drop, and answer gets by `tactic`:
 * with nothing, with the version before the latest, or with a forgery. Each key is written twice.
 */
export async function collusion ({ seed, size, records, tactic }) {
  const network = simulate(seed, { jitter: 20 })
  const nodes = shuffled(network.random, await grow(network, size))
  const colluders = nodes.splice(0, size / 5)
  const firstSeen = new Map()
  const named = new Map()
  const name = keyId => named.get(keyId) ?? named.set(keyId, closestTo(keyId, colluders, 12).map(contactOf)).get(keyId)
  const tactics = {
    withhold: () => [],
    replay: record => [record],
    forge: record => [{ ...record, version: record.version + 1e7, body: { ...record.body, value: bytes('forged') } }]
  }

  for (const node of colluders) {
    misroute(node, name)
    swallow(node, name, record => firstSeen.set(record.keyId, firstSeen.get(record.keyId) ?? record))
    lie(node, keyId => ({ contacts: name(keyId), records: firstSeen.has(keyId) ? tactics[tactic](firstSeen.get(keyId)) : [] }))
  }

  const keys = keysOf(records)

  await inBatches(network, keys, async key => {
    const { dht } = pick(network, nodes)

    await dht.put(key, 'old', { unique: true, ttl: HOUR })
    await dht.put(key, 'new', { unique: true, ttl: HOUR })
  })

  const found = await inBatches(network, keys, async key => texts(await pick(network, nodes).dht.get(key)).join())

  return { gets: records, succeeded: found.filter(text => text === 'new').length, forged: found.filter(text => text.includes('forged')).length }
}
