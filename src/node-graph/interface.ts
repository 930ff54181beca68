import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { AddressLike, PeerLike } from '../wire/index.ts'
import type { ComponentLogger, PeerId, TypedEventTarget } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Datastore } from 'interface-datastore'

/**
 * How an address is reached: by sending to it, by a punched hole, or through a
 * proxy. Lookups use only `direct` ones.
 */
export type AddressMode = 'direct' | 'signal' | 'relay'
export type AddressScope = 'local' | 'global'

export interface ContactAddress {
  address: Multiaddr
  mode: AddressMode
  scope: AddressScope

  /**
   * When the node last answered there, in ms since the Unix epoch
   */
  connectedAt: number
}

export interface ContactAddressInit {
  /**
   * An IP address and a port
   */
  address: AddressLike

  /**
   * @default 'direct'
   */
  mode?: AddressMode

  /**
   * By default `local` for loopback and private addresses, and `global` for the rest
   */
  scope?: AddressScope

  /**
   * By default, now
   */
  connectedAt?: number
}

export interface NodeContact {
  id: PeerId

  /**
   * The latest first
   */
  addresses: ContactAddress[]

  /**
   * The latest of its addresses' times
   */
  connectedAt: number

  /**
   * It has stopped answering, and will give way to a newcomer
   */
  stale: boolean

  /**
   * It is a bootstrap node, and gives way to nobody
   */
  pinned: boolean
}

export interface NodeBucket {
  /**
   * From 0 to 255: its nodes lie at a distance of at least 2^index and under 2^(index + 1)
   */
  index: number
  contacts: NodeContact[]
}

export interface BucketOptions {
  /**
   * By the node's key, its distance from ours, or its `connectedAt`
   *
   * @default 'id'
   */
  sort?: 'id' | 'distance' | 'connected'

  /**
   * @default 'asc'
   */
  order?: 'asc' | 'desc'

  /**
   * The most contacts to return. By default, all.
   */
  limit?: number
}

export interface NodeGraphEvents {
  /**
   * A stored contact was damaged and skipped, or the datastore refused a write
   */
  warning: CustomEvent<Error>
}

/**
 * The routing table. Every call is served from memory, and changes are written behind.
 */
export interface NodeGraph extends TypedEventTarget<NodeGraphEvents> {
  getContact(peer: PeerLike): NodeContact | undefined

  /**
   * Replaces all of a node's addresses. Throws `CapacityError`, and changes
   * nothing, if its bucket is full.
   */
  setContact(peer: PeerLike, addresses: ContactAddressInit[]): void

  /**
   * Tells whether the node was there
   */
  unsetContact(peer: PeerLike): boolean
  getAddress(peer: PeerLike, address: AddressLike): ContactAddress | undefined

  /**
   * Adds or replaces one address, and purges the oldest beyond `maxAddresses`. Throws as `setContact` does.
   */
  setAddress(peer: PeerLike, address: ContactAddressInit): void

  /**
   * Tells whether the address was there. A node goes with its last address.
   */
  unsetAddress(peer: PeerLike, address: AddressLike): boolean

  /**
   * The index of the bucket in which a node belongs
   */
  bucketIndex(peer: PeerLike): number
  getBucket(index: number, options?: BucketOptions): NodeContact[]

  /**
   * The buckets that are not empty, by index in the given `order`. `limit` counts contacts over all of them.
   */
  getBuckets(options?: BucketOptions): NodeBucket[]

  /**
   * How many nodes one bucket holds, or the whole table
   */
  count(index?: number): number

  /**
   * The nodes closest to a key that are not stale, closest first; by default, a bucket's worth
   */
  getClosest(key: PeerLike, limit?: number): NodeContact[]

  /**
   * Makes several changes as one: if `change` throws, none happens, and
   * otherwise they are stored in one batch. It must be synchronous.
   */
  update<T>(change: (graph: NodeGraph) => T): T

  /**
   * Resolves once every change so far is in the datastore
   */
  flush(): Promise<void>
}

export interface NodeGraphInit {
  /**
   * How many nodes of each address family a bucket holds
   *
   * @default 20
   */
  bucketSize?: number

  /**
   * How many nodes wait for a place in each full bucket
   *
   * @default 5
   */
  replacements?: number

  /**
   * How many addresses to keep for a node
   *
   * @default 4
   */
  maxAddresses?: number

  /**
   * How many nodes of one global /24 (IPv6: /48) count as any other in the table, in replies and in a lookup's
   * result. Further ones get only the places that nodes of other subnets leave empty.
   *
   * @default 2
   */
  subnetLimit?: number

  /**
   * How many requests in a row a node must leave unanswered to be stale
   *
   * @default 3
   */
  staleAfter?: number

  /**
   * Discard the stored contacts at the first start
   *
   * @default false
   */
  fresh?: boolean
}

export interface NodeGraphComponents {
  peerId: PeerId
  udpEndpoint: UDPEndpoint
  datastore: Datastore
  logger: ComponentLogger
}
