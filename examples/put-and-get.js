/* eslint-disable no-console */
// Standalone nodes: one stores a value, and another fetches it.
import { createNode } from 'libp2p-tesseras'

const listen = ['127.0.0.1:0']
const first = await createNode({ listen })
const writer = await createNode({ listen, bootstrap: first.getMultiaddrs() })
const reader = await createNode({ listen, bootstrap: first.getMultiaddrs() })

await writer.services.kademlia.put('status', 'away', { unique: true })
await writer.services.kademlia.put('status', 'back in five', { unique: true, ttl: 60_000 })

for (const { value, publisher } of await reader.services.kademlia.get('status')) {
  console.log(`${publisher} says: ${new TextDecoder().decode(value)}`)
}

await writer.services.kademlia.delete('status')
console.log('after the delete:', await reader.services.kademlia.get('status'))

await Promise.all([first, writer, reader].map(node => node.stop()))
