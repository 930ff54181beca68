// What a page and a Node peer both do in the browser tests: each echoes in every way, and calls others in every way
import { peerIdFromString } from '@libp2p/peer-id'
import { pipe } from 'it-pipe'
import { createNode } from '../../src/index.ts'

const PROTOCOL = '/echo/1.0.0'
const PORT = 5000
const STREAM_SIZE = 300_000
const textOf = bytes => new TextDecoder().decode(bytes.subarray())
let node

// Whether all that is sent comes back
async function echoes (stream) {
  const sent = Uint8Array.from({ length: STREAM_SIZE }, (_, index) => index % 251)
  let at = 0
  const isNext = byte => byte === sent[at++]
  stream.send(sent)

  for await (const chunk of stream) {
    if (!chunk.subarray().every(isNext)) {
      return false
    }

    if (at === sent.length) {
      break
    }
  }

  await stream.close()

  return at === sent.length
}

export async function join (bootstrap) {
  // libp2p's gater for browsers takes the lab's addresses for private ones
  node = await createNode({ bootstrap, connectionGater: { denyDialMultiaddr: () => false } })
  const { nodeManager, rdp, datagrams, dtun, natProxy } = node.services

  await nodeManager.joined()
  await dtun.ready()
  await rdp.listen(PORT, stream => pipe(stream, stream))
  await node.handle(PROTOCOL, stream => stream.addEventListener('message', ({ data }) => stream.send(data)))
  datagrams.addEventListener('datagram', ({ detail: { from, data } }) => textOf(data) === 'ping' && datagrams.send(from, 'pong'))

  return { peerId: node.peerId.toString(), carrier: natProxy.getStatus().carrier, protocol: globalThis.location?.protocol }
}

export async function failToJoin (bootstrap) {
  const failing = await createNode({ bootstrap, start: false })
  await failing.start()

  return failing.services.nodeManager.joined().catch(error => error.message).finally(() => failing.stop())
}

async function until (condition, limit) {
  const deadline = performance.now() + limit

  while (!await condition()) {
    if (performance.now() > deadline) {
      throw new Error(`still not so after ${limit} ms: ${condition}`)
    }

    await new Promise(resolve => setTimeout(resolve, 50))
  }
}

export const untilCutOff = async limit => until(() => node.services.udpEndpoint.getStats().web_connections.servers === 0, limit)
export const untilItGets = async (key, limit) => until(async () => (await get(key).catch(() => [])).length > 0, limit)
export const put = async (key, value) => { await node.services.kademlia.put(key, value) }
export const get = async key => (await node.services.kademlia.get(key)).map(({ value }) => textOf(value))

let watched

export async function watch (key) {
  watched = node.services.kademlia.watch(key)[Symbol.asyncIterator]()
  const first = await nextState()

  await until(() => node.services.udpEndpoint.getStats().records.polled === 0, 10_000)

  return first
}

export const nextState = async () => (await watched.next()).value.map(({ value }) => textOf(value))
export const remove = async key => { await node.services.kademlia.delete(key) }

// Gives the number of pushes that the node has taken
export async function endWatch () {
  await watched.return()

  return node.services.udpEndpoint.getStats().record_events.pushesTaken
}

export async function meet (topic, others) {
  const { topicDiscovery } = node.services

  await topicDiscovery.join(topic)
  await until(() => topicDiscovery.getPeers(topic).length === others, 30_000)

  return topicDiscovery.getPeers(topic).map(String)
}

export const leave = async topic => node.services.topicDiscovery.leave(topic)

export async function call (peer) {
  const { rdp, datagrams } = node.services
  const pong = new Promise(resolve => datagrams.addEventListener('datagram', ({ detail }) => resolve(textOf(detail.data)), { once: true }))
  const result = { rdp: await echoes(await rdp.connect(peer, PORT)), libp2p: await echoes(await node.dialProtocol(peerIdFromString(peer), PROTOCOL)) }

  // so that a call the other way has to dial too
  await node.hangUp(peerIdFromString(peer))
  await datagrams.send(peer, 'ping')

  return { ...result, datagram: await pong }
}
