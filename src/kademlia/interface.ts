import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { PeerLike } from '../wire/index.ts'
import type { AbortOptions, ComponentLogger, PeerId, PrivateKey, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager } from '@libp2p/interface-internal'
import type { Datastore } from 'interface-datastore'

/**
 * One value under a key
 */
export interface Entry {
  value: Uint8Array<ArrayBuffer>

  /**
   * Who signed it. Only a value from a v0 node, which cannot be verified, has none.
   */
  publisher?: PeerId

  /**
   * Grows with each write by this publisher, and means nothing between publishers. 0 if unsigned.
   */
  version: number

  /**
   * In ms since the Unix epoch, by the publisher's clock
   */
  expires: number
}

/**
 * A value that this node holds for the network
 */
export interface HeldRecord extends Entry {
  key: Uint8Array<ArrayBuffer>
  publisher: PeerId
  unique: boolean
}

export interface DeleteOptions extends AbortOptions {
  /**
   * The Ed25519 key to sign with, in place of the service's
   */
  publisherKey?: PrivateKey

  /**
   * Reject unless this many other nodes stored the record. With 0, a node that
   * is alone holds the record itself until it has peers.
   *
   * @default 1
   */
  minReplicas?: number

  /**
   * With the v0 bridge, let a delete or a `unique` put remove every publisher's
   * values at v0 nodes. Otherwise it passes over those that show a value which is not known to be ours.
   *
   * @default false
   */
  wipeV0?: boolean
}

export interface PutOptions extends DeleteOptions {
  /**
   * How long the value lives, in ms. The default is the service's `ttl`.
   */
  ttl?: number

  /**
   * Replace this publisher's earlier values under the key
   *
   * @default false
   */
  unique?: boolean

  /**
   * Renew the value at half its lifetime, across restarts too, until it is deleted or replaced
   *
   * @default false
   */
  keep?: boolean
}

export interface PutResult {
  /**
   * How many other nodes had acknowledged when the call resolved. More may follow.
   */
  replicas: number

  /**
   * How many v0 nodes answered, but show another value than the write should have left
   */
  unconfirmed?: number
}

export interface DeleteResult extends PutResult {
  /**
   * How many of this publisher's values the key had. It is left out if their holders could not be read.
   */
  removed?: number
}

export interface GetOptions extends AbortOptions {
  /**
   * End the get once this many of the closest nodes have answered with records.
   * By default it hears all `replicas`. Fewer is quicker, but can miss the latest
   * write, and 1 takes the first answer, which may be a cached one.
   */
  quorum?: number

  /**
   * Only this publisher's values
   */
  publisher?: PeerLike

  /**
   * Only the values of the first `unique` publisher: the one that most replicas have held longest
   *
   * @default false
   */
  firstClaim?: boolean
}

export interface WatchOptions extends Omit<GetOptions, 'quorum'> {}

export interface KademliaEvents {
  /**
   * This node has written a new value to its store
   */
  stored: CustomEvent<HeldRecord>

  /**
   * Something went wrong that no call will report, such as a damaged entry or a full disk
   */
  warning: CustomEvent<Error>
}

/**
 * Signed values in the DHT. Keys and values are bytes, or strings taken as UTF-8.
 */
export interface Kademlia extends TypedEventTarget<KademliaEvents> {
  /**
   * Those of content routing, by namespace. More can be added at any time, as `@helia/ipns` does.
   */
  readonly validators: Record<string, Validator>
  readonly selectors: Record<string, Selector>

  /**
   * Stores a value on the nodes closest to its key. Resolves when most of them have written it.
   */
  put(key: Uint8Array | string, value: Uint8Array | string, options?: PutOptions): Promise<PutResult>

  /**
   * The values under a key, newest first; `[]` if the closest nodes have none.
   * Rejects with `NoPeersError` if they do not answer, and with
   * `IncompleteGetError` if it cannot fetch a value that they have.
   */
  get(key: Uint8Array | string, options?: GetOptions): Promise<Entry[]>

  /**
   * The values under a key as `get` gives them: first now, and then after each
   * put, replacement, delete or expiry. A slow consumer gets the latest state.
   *
   * It throws as `get` does if the first read fails. Later trouble fires
   * `warning`, and is retried. An abort, a `break` or a stop ends it with no error.
   */
  watch(key: Uint8Array | string, options?: WatchOptions): AsyncIterable<Entry[]>

  /**
   * Removes all of this publisher's values under a key
   */
  delete(key: Uint8Array | string, options?: DeleteOptions): Promise<DeleteResult>

  /**
   * Puts each pair, and gives the results in the same order. Bad input rejects
   * before anything is sent. If some puts fail, the rest still finish, and the
   * call rejects with an `AggregateError` whose `results` tell them apart.
   */
  putMany(pairs: Iterable<{ key: Uint8Array | string, value: Uint8Array | string }>, options?: PutOptions): Promise<PutResult[]>

  /**
   * Gets each key, and gives the results in the same order. It fails as `putMany` does.
   */
  getMany(keys: Iterable<Uint8Array | string>, options?: GetOptions): Promise<Entry[][]>

  /**
   * The values that this node holds, read from its datastore one at a time
   */
  records(options?: AbortOptions): AsyncIterable<HeldRecord>
}

/**
 * Throws unless `value` is valid for `key`. The same shape as in `@libp2p/kad-dht`.
 */
export type Validator = (key: Uint8Array, value: Uint8Array, options?: AbortOptions) => void | Promise<void>

/**
 * The index of the best among valid values, which come newest first. The same shape as in `@libp2p/kad-dht`.
 */
export type Selector = (key: Uint8Array, values: Uint8Array[]) => number | Promise<number>

export interface KademliaInit {
  /**
   * `pastebin` changes two defaults: `maxValueSize` to 1 MiB and `ttl` to 18 h
   */
  preset?: 'pastebin'

  /**
   * The Ed25519 key that signs our records. The default is the node's own.
   */
  publisherKey?: PrivateKey

  /**
   * How many nodes hold each record. Use one number throughout a network.
   *
   * @default 10
   */
  replicas?: number

  /**
   * How long a value lives unless its put says otherwise, in ms
   *
   * @default 300_000
   */
  ttl?: number

  /**
   * The longest lifetime that we give or accept, in ms; at most 7 days
   *
   * @default 604_800_000
   */
  maxTtl?: number

  /**
   * The largest value that we put or hold, in bytes; at most 1 MiB
   *
   * @default 65_536
   */
  maxValueSize?: number

  /**
   * How many records we hold, tombstones included
   *
   * @default 65_536
   */
  maxRecords?: number

  /**
   * How many bytes of records we hold
   *
   * @default 268_435_456
   */
  maxBytes?: number

  /**
   * How many records we hold under one key; at most 1,024
   *
   * @default 1024
   */
  maxRecordsPerKey?: number

  /**
   * How many leases we grant to nodes that watch keys. Those that are refused poll.
   *
   * @default 16_384
   */
  maxWatchLeases?: number

  /**
   * How many further nodes a put tries in place of those that refuse or stay silent
   *
   * @default 3
   */
  storeRetries?: number

  /**
   * How often to offer what we hold to close nodes not known to hold it, in ms
   *
   * @default 120_000
   */
  restoreInterval?: number

  /**
   * How many calls run at once. The rest wait their turn.
   *
   * @default 16
   */
  concurrency?: number

  /**
   * Answer libp2p's `contentRouting` calls
   *
   * @default false
   */
  contentRouting?: boolean

  /**
   * For content routing, by the namespace of a key such as `/ipns/…`. One for `pk` is built in.
   */
  validators?: Record<string, Validator>

  /**
   * For content routing, by namespace. Without one the newest valid value wins.
   */
  selectors?: Record<string, Selector>
}

export interface KademliaComponents {
  udpEndpoint: UDPEndpoint
  nodeManager: NodeManager
  datastore: Datastore
  logger: ComponentLogger

  /**
   * Carries values too large for a packet
   */
  rdp?: unknown

  /**
   * Puts and gets for us when we are behind a symmetric NAT
   */
  natProxy?: unknown

  /**
   * Tells where peers see us, for provider records
   */
  natDetector?: unknown

  /**
   * Tells whether libp2p has other content routers
   */
  contentRouting?: unknown
  addressManager?: AddressManager
}
