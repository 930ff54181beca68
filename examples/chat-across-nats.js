/* eslint-disable no-console */
// A plain libp2p protocol between two nodes behind NATs. The NATs are simulated, so it needs no root.
// On real networks, make each node with createNode({ bootstrap }) instead; the rest stays the same.
import { createTestnet } from 'libp2p-tesseras/testing'

const PROTOCOL = '/chat/1.0.0'
const encode = text => new TextEncoder().encode(text)
const decode = chunk => new TextDecoder().decode(chunk.subarray())

const testnet = await createTestnet(3, { simulated: true })
const alice = await testnet.addNode({ host: { nat: 'symmetric' } })
const bob = await testnet.addNode({ host: { nat: 'port-restricted' } })

alice.services.udpEndpoint.addEventListener('path', ({ detail }) => {
  if (detail.peer.equals(bob.peerId)) {
    console.log(`(the path to Bob is ${detail.type})`)
  }
})

await bob.handle(PROTOCOL, async stream => {
  for await (const chunk of stream) {
    console.log(`Bob hears: ${decode(chunk)}`)
    stream.send(encode('Hello, Alice'))
  }

  await stream.close()
})

const stream = await alice.dialProtocol(bob.peerId, PROTOCOL)
stream.send(encode('Hello, Bob'))
await stream.close()

for await (const chunk of stream) {
  console.log(`Alice hears: ${decode(chunk)}`)
}

await testnet.stop()
