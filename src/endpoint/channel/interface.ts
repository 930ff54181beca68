import type { Subscribable } from '../../base/index.ts'
import type { Address, Family, NodeId, WebScheme } from '../../wire/index.ts'
import type { Route, RouteKind } from '../carrier/interface.ts'
import type { DialStep } from '../interface.ts'
import type { AbortOptions } from '@libp2p/interface'

export interface PathInfo {
  readonly route: Route
  readonly kind: RouteKind

  /**
   * The peer's own address, never the proxy's
   */
  readonly address: Address

  /**
   * The proxy, if relayed
   */
  readonly via?: NodeId
  readonly scheme?: WebScheme
  readonly rtt: number
}

export interface HoldOptions {
  /**
   * Check the path after this many ms of silence, which also keeps NAT mappings alive
   */
  keepAlive?: number

  /**
   * Check it sooner if our NAT forgets sooner
   *
   * @default true
   */
  followsNat?: boolean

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
   * The largest frame that fits one packet now. It grows as MTU discovery
   * proves more, and can shrink. A larger frame, up to 64 KiB, still goes, in
   * fragments that must all arrive.
   */
  readonly maxFrameLength: number

  /**
   * Sends `parts` as one frame. They are copied before this returns, and it never throws.
   */
  send(code: number, parts: Uint8Array[]): void

  /**
   * Keeps what has been sent out of one batch with what follows. A batch may be lost whole.
   */
  flush(): void

  /**
   * The invitation that came with the peer's handshake, once, and only while it still shows that the peer is there
   */
  takeInvitation(): number | undefined

  /**
   * Keeps the channel open until the returned function is called
   */
  hold(options?: HoldOptions): () => void

  /**
   * Full-size frames have stopped getting through: fall back to the base size, and check the path
   */
  reportBlackHole(): void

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
  discover?: boolean
}

export interface DiscoveryHandle {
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
   * Whether a direct path works, which is all that was wanted
   */
  readonly direct: boolean

  /**
   * Why a candidate that got through was refused, by either end
   */
  readonly refusal?: Error

  /**
   * Where the first finder that failed gave up
   */
  readonly step?: DialStep

  /**
   * Waits for `work`, but not past a direct path: the result is then `undefined`. Rejects once nobody wants a path.
   */
  untilDirect<T>(work: Promise<T>): Promise<T | undefined>

  /**
   * Tries a route, and tells whether the peer answered on it
   */
  tryCandidate(route: Route | Address): Promise<boolean>
}

/**
 * Tries what candidates it can find, and resolves when it has no more. It rejects
 * with a `PeerUnreachableError` to say why; the first finder's reason is reported.
 */
export type PathFinder = (discovery: DiscoveryHandle) => Promise<void>
export type PathFinderName = 'dtun' | 'routing-table' | 'dual-stack-proxy' | 'own-proxy'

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

  /**
   * Tells whether the peer answers on a route, to which its channel then moves if that is better
   */
  tryCandidate(peer: NodeId, route: Route): Promise<boolean>

  /**
   * What carries a path's packets on their first hop
   */
  carrierOf(path: PathInfo): 'udp' | WebScheme

  /**
   * Has our response to each new peer's handshake carry what `invite` returns. Anyone can cause a call, by a replay.
   */
  inviteWith(invite: (peer: NodeId) => number | undefined): void
  addPathFinder(name: PathFinderName, finder: PathFinder): void

  /**
   * The ms of silence that our NAT or firewall allows in a family, and on a path: `Infinity` if there is none
   */
  setKeepAlive(family: Family, interval: number): void
  keepAliveOn(path: PathInfo): number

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
