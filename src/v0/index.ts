import { checkOptions, integer } from '../base/options.ts'
import { V0BridgeService } from './service.ts'
import type { UDPEndpoint } from '../endpoint/index.ts'
import type { NodeGraph } from '../node-graph/index.ts'
import type { NodeManager } from '../node-manager/index.ts'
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

const RULES = {
  maxValues: integer(16_384, 4),
  maxBytes: integer(16 * 2 ** 20, 16_384)
}

/**
 * Makes tesseras-dht 0.1.0 nodes full members: they enter the routing table,
 * and values and datagrams pass both ways. Their values cannot be verified, and
 * datagrams to and from them travel in the clear.
 */
export function v0Bridge (init: V0BridgeInit = {}): (components: V0BridgeComponents) => V0Bridge {
  return components => new V0BridgeService(components, checkOptions('v0Bridge', init, RULES))
}
