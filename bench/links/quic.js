import { quic } from '@chainsafe/libp2p-quic'
import { createLibp2p } from 'libp2p'
import { connectionManager, linkOver } from './libp2p.js'

export default linkOver(async ({ ip }) => createLibp2p({
  addresses: { listen: [`/ip4/${ip}/udp/0/quic-v1`] },
  transports: [quic()],
  connectionManager,
  connectionMonitor: { enabled: false }
}))
