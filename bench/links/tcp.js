import { noise } from '@libp2p/noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { connectionManager, linkOver } from './libp2p.js'

export async function createTcpNode (ip, services) {
  return createLibp2p({
    addresses: { listen: [`/ip4/${ip}/tcp/0`] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionManager,
    // as in our own node: its ping would queue behind the stream on a slow path, and end the connection
    connectionMonitor: { enabled: false },
    services
  })
}

export default linkOver(async ({ ip }) => createTcpNode(ip))
