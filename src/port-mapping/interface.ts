import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { NatDetector } from '../nat/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { AbortOptions, PrivateKey, TypedEventTarget } from '@libp2p/interface'

export type PortMappingProtocol = 'pcp' | 'nat-pmp' | 'upnp'

export interface PortMappingStatus {
  /**
   * - `pending`: the first attempt has not ended
   * - `mapped`: the router has granted a port
   * - `failed`: it has not, `lastFailure` says why, and the node keeps trying
   * - `unneeded`: the host has a public address, so no router was asked
   * - `stopped`: the node is not running
   */
  state: 'pending' | 'mapped' | 'failed' | 'unneeded' | 'stopped'

  /**
   * By which the port was mapped
   */
  protocol?: PortMappingProtocol
  outsidePort?: number

  /**
   * The outside IP address that the router claims. Behind a second NAT it is
   * not the one that peers see, so the node never tells it to them.
   */
  routerAddress?: string

  /**
   * Whether a stranger's packet gets in through `outsidePort`. It is unset until another node has tried.
   */
  reachable?: boolean

  /**
   * Why the last attempt failed, if it did. A mapping outlasts a failed renewal until its time is up.
   */
  lastFailure?: Error
}

export interface PortMapperEvents {
  /**
   * What `getStatus` returns has changed
   */
  change: CustomEvent<PortMappingStatus>
}

/**
 * Has the router forward a port to this node, for as long as the node runs
 */
export interface PortMapper extends TypedEventTarget<PortMapperEvents> {
  getStatus(): PortMappingStatus

  /**
   * Resolves with the status once the first attempt has ended, well or badly, and
   * any peers have tested the port. `createNode` waits for this.
   */
  ready(options?: AbortOptions): Promise<PortMappingStatus>
}

export interface PortMapperComponents {
  udpEndpoint: UDPEndpoint
  nodeManager: NodeManager
  natDetector: NatDetector
  privateKey: PrivateKey
}
