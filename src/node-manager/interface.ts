import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { NodeGraph } from '../node-graph/interface.ts'
import type { AddressLike, PeerLike } from '../wire/index.ts'
import type { AbortOptions, ComponentLogger, Connection, Libp2pEvents, PeerInfo, PeerStore, TypedEventTarget } from '@libp2p/interface'
import type { ConnectionManager, RandomWalk } from '@libp2p/interface-internal'

export interface AcquiredConnection {
  readonly connection: Connection

  /**
   * Gives the connection back. A second call does nothing.
   */
  release(): void
}

export interface PeerSearch {
  /**
   * The searched peer, while it is found
   */
  peer?: PeerInfo

  /**
   * The serving nodes closest to its key, closest first
   */
  closest: PeerInfo[]
}

export interface NodeManagerEvents {
  /**
   * Nobody answers. It fires once for an outage, with a `JoinError`, and the node keeps trying.
   */
  offline: CustomEvent<Error>

  /**
   * The outage is over
   */
  online: CustomEvent

  /**
   * A node entered the routing table, or came back to life in it
   */
  'contact:added': CustomEvent<PeerInfo>

  /**
   * A node left the routing table, or went stale in it
   */
  'contact:lost': CustomEvent<Pick<PeerInfo, 'id'>>
  'search:found': CustomEvent<PeerInfo>
  'search:moved': CustomEvent<PeerInfo>

  /**
   * It carries the address at which the peer was last found
   */
  'search:lost': CustomEvent<PeerInfo>
}

/**
 * Joins the network, keeps the routing table fresh, and finds and connects to peers by their ID
 */
export interface NodeManager extends TypedEventTarget<NodeManagerEvents> {
  /**
   * A first node, with nobody to ask, is `online`
   */
  readonly status: 'stopped' | 'joining' | 'online' | 'offline'

  /**
   * Waits for the first attempt to join, which begins by itself at start.
   * Rejects with `JoinError` if the node is offline then.
   */
  joined(options?: AbortOptions): Promise<void>

  /**
   * Adds bootstrap addresses and joins through them, or with none given, through
   * all that the node knows. Rejects with `JoinError` if none answers.
   */
  join(addresses?: AddressLike[], options?: AbortOptions): Promise<void>

  /**
   * Asks the network where a peer is. Rejects with `NotFoundError`.
   */
  findNode(peer: PeerLike, options?: AbortOptions): Promise<PeerInfo>

  /**
   * Asks the network for the serving nodes closest to a point in the key space, closest first
   */
  findClosest(key: PeerLike, options?: AbortOptions): Promise<PeerInfo[]>

  /**
   * Opens or reuses a libp2p connection. Rejects with a `PeerUnreachableError` whose `step` says what failed.
   */
  dial(peer: PeerLike, options?: AbortOptions): Promise<Connection>

  /**
   * As `dial`, but a connection that this opens is closed once all have released it and it is idle
   */
  acquireConnection(peer: PeerLike, options?: AbortOptions): Promise<AcquiredConnection>

  /**
   * Holds a connection for as long as `use` runs
   */
  withConnection<T>(peer: PeerLike, use: (connection: Connection) => T | Promise<T>, options?: AbortOptions): Promise<T>

  /**
   * Starts a standing search for a peer. Throws `CapacityError` beyond `maxSearchKeys`.
   */
  addSearchKey(peer: PeerLike): void
  removeSearchKey(peer: PeerLike): void
  hasSearchKey(peer: PeerLike): boolean
  getSearch(peer: PeerLike): PeerSearch | undefined
}

export interface NodeManagerInit {
  /**
   * Up to 64 nodes to join through. DNS names are resolved at each attempt.
   * Addresses of other transports are passed over, so any node's `getMultiaddrs()` will do.
   *
   * @default []
   */
  bootstrap?: AddressLike[]

  /**
   * How long one attempt to join waits for a first answer, in ms
   *
   * @default 5000
   */
  joinTimeout?: number

  /**
   * How many of the closest nodes a lookup finds
   *
   * @default 10
   */
  closestNodes?: number

  /**
   * How many paths, with no node in common, a lookup follows
   *
   * @default 3
   */
  disjointPaths?: number

  /**
   * The most requests that a lookup has in flight on its way. Nodes close
   * enough to be expected in the result are asked at once.
   *
   * @default 6
   */
  concurrency?: number

  /**
   * After this many ms a lookup ends with the best that it has
   *
   * @default 30_000
   */
  lookupTimeout?: number

  /**
   * The ms between bucket refreshes. A stable server stretches it up to 16
   * times, and a node that does not serve 20 times.
   *
   * @default 60_000
   */
  refreshInterval?: number

  /**
   * After how many ms of silence a server pings a neighbour. It stretches
   * this up to 4 times while stable, and 4 times more for far contacts.
   *
   * @default 120_000
   */
  livenessInterval?: number

  /**
   * The ms between refreshes of each standing search
   *
   * @default 60_000
   */
  searchInterval?: number

  /**
   * How many of the closest nodes a standing search keeps
   *
   * @default 8
   */
  searchSize?: number

  /**
   * @default 256
   */
  maxSearchKeys?: number

  /**
   * How long a connection stays open after its last release, in ms
   *
   * @default 60_000
   */
  idleConnectionTimeout?: number

  /**
   * Report the nodes that enter the routing table to libp2p's peer discovery
   *
   * @default true
   */
  discovery?: boolean
}

export interface NodeManagerComponents {
  udpEndpoint: UDPEndpoint
  nodeGraph: NodeGraph
  logger: ComponentLogger
  connectionManager?: ConnectionManager
  events?: TypedEventTarget<Libp2pEvents>
  peerStore?: PeerStore
  randomWalk?: RandomWalk
}
