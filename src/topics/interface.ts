import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { Kademlia } from '../kademlia/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { AbortOptions, PeerId, PeerStore, PrivateKey, TypedEventTarget } from '@libp2p/interface'
import type { ConnectionManager, Registrar } from '@libp2p/interface-internal'

export interface TopicDiscoveryEvents {
  /**
   * A topic cannot be announced or read, or none of its members can be reached. The node keeps trying.
   */
  warning: CustomEvent<Error>
}

/**
 * Connects the nodes that have joined the same name. A name is bytes, or a string taken as UTF-8.
 */
export interface TopicDiscovery extends TypedEventTarget<TopicDiscoveryEvents> {
  /**
   * Makes this node a member until `leave`. Resolves once it has read who is there and, if it has to, announced itself;
   * connections follow. If that fails or is aborted the call rejects, but the node stays a member and keeps trying.
   */
  join(name: Uint8Array | string, options?: AbortOptions): Promise<void>

  /**
   * Releases the topic's connections, and withdraws our announcement. If the network cannot be told, there is a `warning`.
   */
  leave(name: Uint8Array | string, options?: AbortOptions): Promise<void>

  /**
   * The members that we are connected to for this topic
   */
  getPeers(name: Uint8Array | string): PeerId[]
}

export interface TopicDiscoveryInit {
  /**
   * Names to join at the start
   */
  topics?: Array<Uint8Array | string>

  /**
   * The most peers for one topic, from 8 to 256. The node looks for up to half as many, and others fill the rest.
   *
   * @default 16
   */
  maxPeers?: number

  /**
   * @default 64
   */
  maxTopics?: number
}

export interface TopicDiscoveryComponents {
  privateKey: PrivateKey
  udpEndpoint: UDPEndpoint
  nodeManager: NodeManager
  kademlia: Kademlia

  /**
   * Without these, as in the simulator's `startServices`, members find each other but open no libp2p connection
   */
  connectionManager?: ConnectionManager
  peerStore?: PeerStore
  registrar?: Registrar
}
