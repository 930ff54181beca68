/* eslint-disable no-console */
// Three nodes meet by a topic, and form a gossipsub mesh with nobody dialling.
// It needs: npm install @libp2p/gossipsub @libp2p/identify
import { once } from 'node:events'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { createNode } from 'libp2p-tesseras'

const server = await createNode({ listen: ['127.0.0.1:0'] })

async function start () {
  const node = await createNode({
    listen: ['127.0.0.1:0'],
    bootstrap: server.getMultiaddrs(),
    topics: ['my-app'],
    services: { identify: identify(), pubsub: gossipsub() }
  })

  node.services.pubsub.subscribe('news')

  return node
}

const [alice, bob, carol] = await Promise.all([start(), start(), start()])

// gossipsub keeps no message for those who come later, so wait until each has heard of the other two
for (const { services: { pubsub } } of [alice, bob, carol]) {
  while (pubsub.getSubscribers('news').length < 2) {
    await once(pubsub, 'subscription-change')
  }
}

const heard = Object.entries({ Bob: bob, Carol: carol }).map(async ([name, node]) => {
  const [{ detail }] = await once(node.services.pubsub, 'message')
  console.log(`${name} hears: ${new TextDecoder().decode(detail.data)}`)
})

await alice.services.pubsub.publish('news', new TextEncoder().encode('Hello, everyone'))
await Promise.all(heard)

await Promise.all([alice, bob, carol].map(node => node.stop()))
await server.stop()
