/**
 * What services call on the endpoint. None of it is public.
 */

import type { Stats } from './stats.ts'
import type { Clock } from '../base/clock.ts'
import type { Hook, Subscribable } from '../base/hook.ts'
import type { Random } from '../base/random.ts'
import type { CryptoBackend, Signer } from '../crypto/backend.ts'
import type { Address, Family } from '../wire/address.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'
import type { Exchange, Message } from '../wire/message.ts'
import type { NamedAddress } from '../wire/multiaddr.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * The authenticated author of a message
 */
export interface Sender {
  readonly id: NodeId

  /**
   * Where a request came from, or where we asked for a reply. If `relayed`, it is the proxy's word.
   */
  readonly address: Address
  readonly relayed: boolean

  /**
   * The message cannot be a replay: it answers our nonce, or came through a channel
   */
  readonly fresh: boolean

  /**
   * `address` has shown that it receives our packets
   */
  readonly verified: boolean

  /**
   * It speaks the extensions, and so is no v0 node
   */
  readonly extensions: boolean

  /**
   * It says that strangers can reach it at `address`, and that it holds records
   */
  readonly serving: boolean
  readonly dualStack: boolean

  /**
   * The channel that carried the message, unless it came signed
   */
  readonly channel?: Channel
}

export interface Destination {
  /**
   * May be left out for an anonymous exchange only
   */
  readonly id?: NodeId
  readonly address: Address

  /**
   * Set to send from another socket than the usual one
   */
  readonly route?: Route
}

export interface RequestOptions extends AbortOptions {
  /**
   * How many times to send. Waits follow measured round trips, and double.
   *
   * @default 3
   */
  attempts?: number

  /**
   * For a handler that has work to do: how long to wait for its reply in all,
   * in ms. Repeats of a request that is still being handled are ignored.
   */
  timeout?: number

  /**
   * Called once, when the first attempt is overdue. A late reply still counts.
   */
  onSlow?(): void

  /**
   * A stranger's packet prompted this request, so it must fit that address's amplification limit
   */
  induced?: boolean

  /**
   * The peer is a v0 node: always signed, never padded, and paced even on loopback
   */
  v0?: boolean
}

export interface Reply<T> {
  readonly body: T
  readonly from: Sender
  readonly rtt: number
}

/**
 * Returns the reply, or `undefined` for none. A reply whose body takes more than
 * `room` bytes is dropped. A request can arrive twice, so handlers are idempotent.
 */
export type RequestHandler<Request, Response> = (body: Request, from: Sender, room: number) => Response | undefined | Promise<Response | undefined>

/**
 * Requests and one-way messages, in whichever envelope is cheaper
 */
export interface Rpc {
  /**
   * Rejects with `RequestTimeoutError`, `CapacityError`, or the reason of an
   * abort or stop. Given a channel, it uses nothing else.
   */
  request<Request, Response>(exchange: Exchange<Request, Response>, to: Destination | Channel, body: Request, options?: RequestOptions): Promise<Reply<Response>>

  /**
   * Sends a request once, and does not wait for the reply
   */
  notify<Request>(exchange: Exchange<Request, unknown>, to: Destination | Channel, body: Request): void

  /**
   * Handlers last until the endpoint stops
   */
  handle<Request, Response>(exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>): void

  /**
   * A signed message with no nonce and no reply, as v0 has them. It is paced, and resolves once sent.
   */
  send<T>(message: Message<T>, to: Destination, body: T): Promise<void>
  receive<T>(message: Message<T>, handler: (body: T, from: Sender) => void): void

  /**
   * A v0 node does not pad its requests, and so earns only short replies. From
   * now on `prove`, which may send it one ping, runs before a long one is made.
   */
  proveV0With(prove: (from: Sender) => Promise<boolean>): void

  /**
   * A request or one-way message is about to be handled
   */
  readonly onRequest: Hook<[from: Sender]>

  /**
   * One of our requests was answered
   */
  readonly onReply: Hook<[from: Sender, rtt: number]>

  /**
   * A request to this node and address ran out of attempts
   */
  readonly onSilence: Hook<[id: NodeId, address: Address]>
}

export interface PathInfo {
  readonly relayed: boolean

  /**
   * The peer's own address, never the proxy's
   */
  readonly address: Address

  /**
   * The proxy, if relayed
   */
  readonly via?: NodeId
  readonly rtt: number
}

export interface HoldOptions {
  /**
   * Check the path after this many ms of silence, which also keeps NAT mappings alive
   */
  keepAlive?: number

  /**
   * Look for another path when this one is lost or relayed. If no holder asks
   * for that, a channel that loses its path closes.
   *
   * @default true
   */
  repair?: boolean
}

/**
 * An encrypted, unreliable pipe to one peer, which outlives its path
 */
export interface Channel {
  readonly peer: NodeId
  readonly path: PathInfo
  readonly closed: boolean

  /**
   * It has been quiet for so long that a NAT may have forgotten it, so `connect` checks it first
   */
  readonly lapsed: boolean

  /**
   * Our own address as the peer last saw it on a direct path
   */
  readonly observed?: Address

  /**
   * The largest frame that fits one packet now. It grows as the MTU search
   * proves more, and can shrink. A larger frame, up to 64 KiB, still goes, in
   * pieces that must all arrive.
   */
  readonly maxFrameLength: number

  /**
   * Sends `parts` as one frame. They are copied before this returns, and it never throws.
   */
  send(code: number, parts: Uint8Array[]): void

  /**
   * Keeps the channel open until the returned function is called
   */
  hold(options?: HoldOptions): () => void

  /**
   * Full-size frames have stopped getting through: fall back to the base size, and check the path
   */
  stalled(): void

  /**
   * Measures a round trip on the path in use. Rejects with `RequestTimeoutError`.
   */
  ping(options?: AbortOptions): Promise<number>
}

export interface ConnectOptions extends AbortOptions {
  /**
   * Where the peer may be. Ignored if a working channel exists.
   */
  hints?: Address[]

  /**
   * Ask the path finders too
   *
   * @default true
   */
  search?: boolean
}

/**
 * One way to get a packet to a peer: a socket and an address, or a proxy
 */
export interface Route {
  /**
   * Equal for equal routes
   */
  readonly key: string
  readonly address: Address

  /**
   * The proxy, if relayed
   */
  readonly via?: NodeId

  /**
   * It leaves through a socket that will not stay, so we do not serve on it
   */
  readonly temporary?: boolean

  /**
   * The largest packet worth probing for
   */
  maxPacketSize(): number
  send(packet: Uint8Array): void

  /**
   * Keeps the route's socket open until the returned function is called
   */
  retain?(): () => void
}

export interface PathSearch {
  readonly peer: NodeId

  /**
   * Aborts once a direct path works, or nobody wants one any more
   */
  readonly signal: AbortSignal

  /**
   * Whether some path works already, and so only a direct one would help
   */
  readonly connected: boolean

  /**
   * Tries a route, and tells whether the peer answered on it
   */
  offer(route: Route | Address): Promise<boolean>
}

export interface PathFinder {
  /**
   * Finders run one after another, lowest first, until there is a path
   */
  readonly order: number

  /**
   * Offers what routes it can find, and settles when it has no more. It rejects
   * with a `PeerUnreachableError` to say why; the first finder's reason is reported.
   */
  find(search: PathSearch): Promise<void>
}

export interface Channels {
  /**
   * The channel to a peer, opened first if there is no working one. Rejects
   * with `PeerUnreachableError`, `CapacityError`, or the reason of an abort or stop.
   */
  connect(peer: NodeId, options?: ConnectOptions): Promise<Channel>

  /**
   * The open channel to a peer, if any
   */
  get(peer: NodeId): Channel | undefined

  /**
   * Handles frames with this code until the endpoint stops. The handler owns
   * `frame`. It throws `MalformedPacketError` for a bad one.
   */
  receive(code: number, handler: (frame: Uint8Array, channel: Channel) => void): void

  addPathFinder(finder: PathFinder): void

  /**
   * Tries a route to a peer, whether or not we have a channel yet
   */
  offer(peer: NodeId, route: Route): Promise<boolean>

  /**
   * Takes in a channel packet that came by way of a proxy
   */
  handlePacket(packet: Uint8Array, route: Route): void

  /**
   * A channel opened, moved to another path, or got its lost path back
   */
  readonly onPath: Subscribable<[channel: Channel]>

  /**
   * A channel's path has stopped answering
   */
  readonly onLost: Subscribable<[channel: Channel]>
  readonly onClose: Subscribable<[channel: Channel]>

  /**
   * A peer now sees us at another address than before
   */
  readonly onMoved: Subscribable<[observed: Address]>
}

export interface Bans {
  has(id: NodeId): boolean

  /**
   * Counts an offence, but only if the message that shows it is fresh
   */
  report(offender: Sender, reason: string): void
  readonly onBan: Hook<[id: NodeId]>
}

/**
 * Whether strangers can reach us, as far as the NAT detector has found out
 */
export interface Reachability {
  /**
   * Whether we serve toward this address, or with none given, toward any
   */
  serves(toward?: Address): boolean

  /**
   * Takes a first, quick look with the help of a node that has just answered, so
   * that the join which follows already says whether we serve. It never rejects.
   */
  assess(helper: Contact): Promise<void>

  /**
   * What `serves` says has changed
   */
  readonly onChange: Hook
}

export interface Endpoint {
  readonly id: NodeId
  readonly signer: Signer
  readonly clock: Clock
  readonly random: Random
  readonly crypto: CryptoBackend
  readonly stats: Stats

  /**
   * These, and `signal`, are new at each start: read them in `start()`, not in a constructor
   */
  readonly rpc: Rpc
  readonly channels: Channels
  readonly bans: Bans
  readonly reachability: Reachability

  /**
   * Aborts in the `stop` phase. Packets can still be sent and received until `afterStop`.
   */
  readonly signal: AbortSignal

  /**
   * Binds a socket, which stays open until `afterStop`, and returns its address. Rejects with `ListenError`.
   */
  listen(address: Address): Promise<Address>

  /**
   * Resolves, during `afterStart`, once every socket is bound
   */
  whenListening(): Promise<void>

  /**
   * The addresses of this host at which a socket bound to `bound` listens; by default, of all sockets
   */
  localAddresses(bound?: Address): Address[]

  /**
   * The families in which we can send, IPv4 first
   */
  families(): Family[]

  /**
   * Whether we have a socket that can send to this address
   */
  canReach(address: Address): boolean

  /**
   * The addresses that we can reach among those that a name stands for. Rejects if DNS fails.
   */
  resolve(address: NamedAddress, options?: AbortOptions): Promise<Address[]>

  /**
   * Asks who is at an address. Rejects with `PeerUnreachableError`.
   */
  identify(address: Address, options?: AbortOptions): Promise<NodeId>
}
