import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { AbortOptions, Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * - `unknown`: nobody has told us anything yet
 * - `global`: strangers can reach us, whether or not our address is translated
 * - `nat`: they cannot, and there are too few observers to say more
 * - `cone`: they cannot, but everyone sees us at the same address
 * - `symmetric`: each peer sees us at another address
 */
export type NatState = 'unknown' | 'global' | 'nat' | 'cone' | 'symmetric'

/**
 * What is known of one address family
 */
export interface NatReport {
  family: 4 | 6
  state: NatState

  /**
   * The network is too small to be sure
   */
  provisional: boolean

  /**
   * Peers see an address that is not one of this host's own
   */
  translated: boolean

  /**
   * The different addresses at which the observers saw us
   */
  observed: Multiaddr[]

  /**
   * How many nodes the verdict rests on
   */
  observers: number
}

export interface NatDetectorEvents {
  /**
   * A family's state or outside address has changed
   */
  change: CustomEvent<NatReport>
}

/**
 * Finds out whether strangers can reach this node. Only one that they can reach serves.
 */
export interface NatDetector extends TypedEventTarget<NatDetectorEvents> {
  /**
   * IPv4's state where there is IPv4, and otherwise IPv6's
   */
  readonly state: NatState

  /**
   * One report for each address family that the node uses, IPv4 first
   */
  getReports(): NatReport[]

  /**
   * Looks again now, and resolves with the result. Detection also runs by
   * itself, on joining and when the network changes.
   */
  detect(options?: AbortOptions): Promise<NatReport[]>
}

export interface NatDetectorInit {
  /**
   * Takes this state as given, whatever the probes show
   */
  nat?: NatState
}

export interface NatDetectorComponents {
  udpEndpoint: UDPEndpoint
  nodeManager: NodeManager
  addressManager?: AddressManager
  events?: TypedEventTarget<Libp2pEvents>
}
