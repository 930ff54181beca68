import { UDPTransport } from './transport.ts'
import type { UDPComponents } from './interface.ts'
import type { Transport } from '@libp2p/interface'

function createTransport (components: UDPComponents): Transport {
  return new UDPTransport(components)
}

/**
 * A libp2p transport for `/ip4/…/udp/PORT` and `/ip6/…/udp/PORT`, on the sockets
 * of `udpEndpoint`. It brings its own encryption and stream muxer.
 */
export function udp (): (components: UDPComponents) => Transport {
  // always the same function, so that it can be found in a list of transports
  return createTransport
}
