/* eslint-disable @typescript-eslint/explicit-function-return-type */
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { expect } from 'aegir/chai'
import { udpEndpoint } from '../../src/endpoint/index.ts'
import { kademlia } from '../../src/kademlia/index.ts'
import { SPACE, fromWire, keyIdOf, signRecord, versionAt } from '../../src/kademlia/record.ts'
import { nodeGraph } from '../../src/node-graph/index.ts'
import { nodeManager } from '../../src/node-manager/index.ts'
import { rdp } from '../../src/rdp/index.ts'
import { startServices } from '../../src/testing/index.ts'
import { toNodeId } from '../../src/wire/id.ts'
import { FindRecords, Store, StoreIfNear } from '../../src/wire/messages/records.ts'
import { closestTo, contactOf, pick } from '../node-manager/helpers.ts'

export { HOUR, MINUTE, contactOf, killShare, pick, simulate, total } from '../node-manager/helpers.ts'

export const bytes = text => new TextEncoder().encode(text)
export const texts = entries => entries.map(({ value }) => new TextDecoder().decode(value))
export const keyId = key => keyIdOf(SPACE.user, bytes(key))

/**
 * Starts a node and waits for its first attempt to join. What is not named here goes to `kademlia()`.
 */
export async function addNode (network, { host = network.addHost(), bootstrap = [], endpoint = {}, streams = true, extra = {}, datastore, privateKey, ...init } = {}) {
  const node = await network.run(startServices(host, {
    udpEndpoint: udpEndpoint({ platform: host.platform, ...endpoint }),
    nodeGraph: nodeGraph(),
    nodeManager: nodeManager({ bootstrap }),
    ...streams ? { rdp: rdp() } : {},
    ...extra,
    kademlia: kademlia(init)
  }, { datastore, privateKey }))
  const dht = node.services.kademlia

  await network.run(node.services.nodeManager.joined().catch(() => {}))

  return Object.assign(node, {
    id: toNodeId(node.peerId),
    endpoint: node.services.udpEndpoint,
    dht,
    put: async (...args) => network.run(dht.put(...args)),
    get: async (...args) => network.run(dht.get(...args)),
    delete: async (...args) => network.run(dht.delete(...args)),
    read: async (...args) => texts(await network.run(dht.get(...args))),
    gauges: () => node.services.udpEndpoint.getStats().records
  })
}

/**
 * A node that reads and writes but holds nothing for others
 */
export async function addClient (network, nodes, init = {}) {
  return addNode(network, { bootstrap: [nodes[0].address], endpoint: { serve: false }, ...init })
}

export async function grow (network, size, init = () => ({}), nodes = []) {
  while (nodes.length < size) {
    const batch = Math.min(size - nodes.length, Math.ceil((nodes.length + 1) / 10))

    nodes.push(...await network.run(async () => Promise.all(Array.from({ length: batch }, async (_, index) => addNode(network, {
      bootstrap: nodes.length === 0 ? [] : [pick(network, nodes).address],
      ...init(nodes.length + index)
    })))))
  }

  await network.advance(1000)

  return nodes
}

export function closest (key, nodes, count = 10) {
  return closestTo(keyId(key), nodes, count)
}

export async function held (node, key) {
  const records = []

  for await (const record of node.dht.records()) {
    records.push(record)
  }

  return texts(records.filter(record => key == null || new TextDecoder().decode(record.key) === key))
}

export async function holdersOf (key, nodes) {
  const holdings = await Promise.all(nodes.map(async node => held(node, key)))

  return nodes.filter((_, index) => holdings[index].length > 0)
}

export function newKey (network, node) {
  const seed = network.random.bytes(32)

  return privateKeyFromRaw(Uint8Array.of(...seed, ...node.endpoint.crypto.signer(seed).publicKey))
}

/**
 * A record made by hand, by default with the node's own key
 */
export function sign (node, key, value, { kind = 'value', ttl = 300_000, signer = node.endpoint.signer, ...fields } = {}) {
  const now = node.endpoint.clock.date()
  const body = value == null ? undefined : { space: SPACE.user, key: bytes(key), value: bytes(value) }

  return signRecord(signer, { kind, keyId: keyId(key), version: versionAt(now), expires: now + ttl, ...fields }, body)
}

/**
 * Sends a record to one node only, and returns that node's verdict
 */
export async function plant (network, from, to, record, { mode = 'put', grace = 0 } = {}) {
  return (await network.run(from.endpoint.rpc.request(Store, contactOf(to), { mode, grace, record }))).body.status
}

/**
 * Makes a node answer every get with the records and contacts that `answer` gives for its place
 */
export function lie (node, answer) {
  node.endpoint.rpc.handle(FindRecords, ({ keyId, family }) => {
    const { records = [], contacts = [] } = answer(keyId)

    return { time: node.endpoint.clock.date(), near: true, records, closest: { family, contacts } }
  })
}

/**
 * Makes a node acknowledge every store, keep nothing, and name the contacts that `name` gives for the place
 */
export function swallow (node, name, onRecord = () => {}) {
  const acknowledge = record => {
    onRecord(fromWire(record))

    return { status: 'stored', time: node.endpoint.clock.date() }
  }

  node.endpoint.rpc.handle(Store, ({ record }) => acknowledge(record))
  node.endpoint.rpc.handle(StoreIfNear, ({ record, family }) => ({ verdict: acknowledge(record), closest: { family, contacts: name(fromWire(record).keyId) } }))
}

export async function failure (promise) {
  return expect(promise).to.eventually.be.rejected()
}

/**
 * Consumes a watch in the background, and notes the values of each state. Resolves once it has the first.
 */
export async function watch (network, node, key, options = {}) {
  const controller = new AbortController()
  const first = Promise.withResolvers()
  const watcher = { states: [], entries: [], abort: () => controller.abort(), get now () { return this.states.at(-1) } }

  watcher.ended = (async () => {
    for await (const entries of node.services.kademlia.watch(key, { signal: controller.signal, ...options })) {
      watcher.entries = entries
      watcher.states.push(texts(entries))
      first.resolve()
    }
  })()

  await network.run(Promise.race([first.promise, watcher.ended]))

  return watcher
}
