import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { NodeGraph } from '../node-graph/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { PeerInfo } from '@libp2p/interface'

export interface V0BridgeComponents {
  udpEndpoint: UDPEndpoint
  nodeGraph: NodeGraph
  nodeManager: NodeManager

  /**
   * Without it no values pass
   */
  kademlia?: unknown

  /**
   * Without it no datagrams pass
   */
  datagrams?: unknown
}

export interface V0BridgeInit {
  /**
   * How many unsigned values we hold for v0 nodes. One IP address may take a quarter.
   *
   * @default 16_384
   */
  maxValues?: number

  /**
   * How many bytes of unsigned values we hold. One IP address may take a quarter.
   *
   * @default 16_777_216
   */
  maxBytes?: number
}

export interface V0Bridge {
  /**
   * The v0 nodes in the routing table that answered when last asked
   */
  getPeers(): PeerInfo[]
}
