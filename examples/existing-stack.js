/* eslint-disable no-console */
// Adds the transport and the services to a libp2p stack that already has TCP.
// It needs: npm install libp2p @libp2p/tcp @libp2p/noise @libp2p/yamux @libp2p/identify @libp2p/ping
import { identify } from '@libp2p/identify'
import { noise } from '@libp2p/noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { withTesseras } from 'libp2p-tesseras'

async function start (bootstrap) {
  const node = await createLibp2p(withTesseras({
    // without a UDP address here, the node would get a free port on every address
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/udp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { identify: identify(), ping: ping() }
  }, { bootstrap }))

  // libp2p's start does not wait for the join
  await node.services.dtun.ready()

  return node
}

const first = await start([])
const bootstrap = first.getMultiaddrs()
const alice = await start(bootstrap)
const bob = await start(bootstrap)

const rtt = await alice.services.ping.ping(bob.peerId)
console.log(`pinged by ID alone, over ${alice.getConnections(bob.peerId)[0].remoteAddr}, in ${rtt} ms`)

await Promise.all([first, alice, bob].map(node => node.stop()))
