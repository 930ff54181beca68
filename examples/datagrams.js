/* eslint-disable no-console */
// Datagrams to a peer's ID: encrypted, unordered, and never sent again if lost.
import { once } from 'node:events'
import { createTestnet } from 'libp2p-tesseras/testing'

const testnet = await createTestnet(3)
const [, alice, bob] = testnet.nodes

const arrival = once(bob.services.datagrams, 'datagram')
await alice.services.datagrams.send(bob.peerId, new Uint8Array(20_000))

const [{ detail: { from, data } }] = await arrival
console.log(`${data.length} bytes from ${from}`)

await testnet.stop()
