/* eslint-disable no-console */
// Replicates an OrbitDB database, through any NAT. BOOTSTRAP is an address from `tesseras serve`.
//   node orbitdb.js BOOTSTRAP            makes a database with one entry, prints its address, and stays to serve it
//   node orbitdb.js BOOTSTRAP ADDRESS    opens that database, and prints its entries once they have come
// Nobody dials: the nodes meet by their topic.
// It needs: npm install @orbitdb/core helia @libp2p/gossipsub @libp2p/identify
import { once } from 'node:events'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { createOrbitDB } from '@orbitdb/core'
import { createHelia } from 'helia'
import { withTesseras } from 'libp2p-tesseras'

const [bootstrap, address] = process.argv.slice(2)
const services = { identify: identify(), pubsub: gossipsub({ allowPublishToZeroTopicPeers: true }) }

// each option replaces Helia's default, so these leave no public bootstrap host, STUN server, router or gateway
const ipfs = await createHelia({
  libp2p: withTesseras({ peerDiscovery: [], services }, { bootstrap: [bootstrap], topics: ['greetings-app'] }),
  http: { delegatedRouters: [], recursiveGateways: [] }
}).start()

const orbitdb = await createOrbitDB({ ipfs, directory: `./orbitdb/${ipfs.libp2p.peerId}` })
const db = await orbitdb.open(address ?? 'greetings')

if (address == null) {
  await db.add('Hello from behind a NAT')
  console.log(db.address)
} else {
  await once(db.events, 'update')
  console.log((await db.all()).map(({ value }) => value))

  await orbitdb.stop()
  await ipfs.stop()
}
