import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { RDP } from '../rdp/interface.ts'
import type { ComponentLogger, ConnectionGater, ConnectionProtector, Upgrader } from '@libp2p/interface'
import type { ConnectionManager, TransportManager } from '@libp2p/interface-internal'

export interface UDPComponents {
  logger: ComponentLogger
  upgrader: Upgrader
  connectionManager?: ConnectionManager
  transportManager?: TransportManager
  connectionGater?: ConnectionGater
  connectionProtector?: ConnectionProtector

  /**
   * Optional here only so that `udp()` fits libp2p's type for transports, which knows no services
   */
  udpEndpoint?: UDPEndpoint

  /**
   * Without it the node listens, but makes and takes no libp2p connections over UDP
   */
  rdp?: RDP
}
