import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { NatDetector } from '../nat/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { AbortOptions, PeerInfo, TypedEventTarget } from '@libp2p/interface'
import type { Datastore } from 'interface-datastore'

export interface DtunEvents {
  /**
   * This node is not global and no node holds its registration, so it cannot be
   * called by its ID. It fires once, and again only after a registration has succeeded.
   */
  warning: CustomEvent<Error>
}

/**
 * Makes this node reachable by its ID, and punches through NATs to reach others
 */
export interface Dtun extends TypedEventTarget<DtunEvents> {
  /**
   * The nodes that hold our registration now
   */
  getRendezvous(): PeerInfo[]

  /**
   * Resolves once this node is registered, with its proxies if it needs any, or has nobody left to ask
   */
  ready(options?: AbortOptions): Promise<void>
}

export interface DtunInit {
  /**
   * Whether to be reachable by ID. A node that only calls others needs no registration and no proxy.
   *
   * @default true
   */
  register?: boolean

  /**
   * At how many nodes to register in each address family. A dual-stack node counts in both.
   *
   * @default 3
   */
  rendezvousCount?: number

  /**
   * Whether to hold the registrations of others, once strangers can reach us
   *
   * @default true
   */
  serve?: boolean

  /**
   * @default 1_000
   */
  maxRegistrations?: number

  /**
   * For one IPv4 address or IPv6 /64
   *
   * @default 64
   */
  maxRegistrationsPerAddress?: number

  /**
   * Keep the IDs and addresses of the nodes that we hold or relay for in the datastore, and call
   * them after a restart. Otherwise each learns of a crash only at its next keep-alive.
   *
   * @default false
   */
  rememberClients?: boolean

  /**
   * How long we hold a registration that is not renewed, in ms
   *
   * @default 300_000
   */
  registrationLifetime?: number

  /**
   * The IP time-to-live of the packet that opens our NAT: enough to pass our own NATs, and too little to reach the peer's
   *
   * @default 5
   */
  openerTtl?: number

  /**
   * The NAT mappings that port guessing may open in any two minutes. One punch takes 100, and 0 turns that half of guessing off.
   *
   * @default 300
   */
  maxMappings?: number

  /**
   * The guesses that may be sent in a burst, and that two minutes earn back. One punch sends up to 3,000, and 0 turns that half of guessing off.
   *
   * @default 9_000
   */
  maxGuesses?: number
}

export interface DtunComponents {
  udpEndpoint: UDPEndpoint
  nodeManager: NodeManager
  natDetector: NatDetector
  datastore?: Datastore
}
