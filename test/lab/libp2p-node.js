// A libp2p stack with tcp(), udp() and identify. It dials each peer ID that it reads from stdin, and hangs up once identify has run.
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { identify } from '@libp2p/identify'
import { noise } from '@libp2p/noise'
import { peerIdFromString } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { withTesseras } from '../../dist/src/index.js'

const say = line => process.stdout.write(`${JSON.stringify(line)}\n`)
const node = await createLibp2p(withTesseras({
  addresses: { listen: ['/ip4/0.0.0.0/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { identify: identify() }
}, { bootstrap: process.argv.slice(2) }))

await node.services.dtun.ready()
say({ peer: node.peerId.toString() })

for await (const line of createInterface(process.stdin)) {
  const peer = peerIdFromString(line)
  const identified = once(node, 'peer:identify')
  const start = performance.now()
  const { encryption } = await node.dial(peer)
  const elapsed = performance.now() - start

  await identified
  await node.hangUp(peer)
  say({ elapsed, encryption, known: (await node.peerStore.get(peer)).addresses.map(({ multiaddr }) => multiaddr.toString()) })
}

await node.stop()
