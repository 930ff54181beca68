import { UDPTransport } from './transport.ts'
import type { UDPEndpoint } from '../endpoint/index.ts'
import type { RDP } from '../rdp/index.ts'
import type { ComponentLogger, Transport, Upgrader } from '@libp2p/interface'

export interface UDPComponents {
  logger: ComponentLogger
  upgrader: Upgrader

  /**
   * Optional here only so that `udp()` fits libp2p's type for transports, which knows no services
   */
  udpEndpoint?: UDPEndpoint

  /**
   * Without it the node listens, but makes and takes no libp2p connections over UDP
   */
  rdp?: RDP
}

/**
 * A libp2p transport for `/ip4/…/udp/PORT` and `/ip6/…/udp/PORT`, on the sockets
 * of `udpEndpoint`. It brings its own encryption and stream muxer.
 */
export function udp (): (components: UDPComponents) => Transport {
  return components => new UDPTransport(components)
}
