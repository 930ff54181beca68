// A gossipsub node that dials nobody. It starts at the first line on stdin, and publishes at the second.
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { createNode } from '../../dist/src/index.js'

const [bootstrap, others] = process.argv.slice(2)
const lines = createInterface(process.stdin)[Symbol.asyncIterator]()
const say = line => process.stdout.write(`${JSON.stringify(line)}\n`)

say('loaded')
await lines.next()

const began = performance.now()
const node = await createNode({ bootstrap: [bootstrap], topics: ['room'], services: { identify: identify(), pubsub: gossipsub() } })
const { pubsub, topicDiscovery } = node.services
const heard = new Set()

pubsub.addEventListener('message', ({ detail }) => heard.add(detail.from.toString()))
pubsub.subscribe('news')

while (pubsub.getSubscribers('news').length < Number(others)) {
  await once(pubsub, 'subscription-change')
}

say({ elapsed: performance.now() - began })
await lines.next()
await pubsub.publish('news', Uint8Array.of(1))

while (heard.size < Number(others)) {
  await once(pubsub, 'message')
}

say({ heard: heard.size, peers: topicDiscovery.getPeers('room').length, connections: node.getConnections().length })
await lines.next()
await node.stop()
