import type { StatsSnapshot } from '../base/index.ts'
import type { Platform } from '../platform/interface.ts'
import type { WebInit } from '../platform/web.ts'
import type { PeerLike, WebScheme } from '../wire/index.ts'
import type { AbortOptions, ComponentLogger, ConnectionGater, ConnectionProtector, Metrics, PeerId, PrivateKey, TypedEventTarget } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface UDPEndpointComponents {
  privateKey: PrivateKey
  logger: ComponentLogger
  connectionGater: ConnectionGater
  connectionProtector?: ConnectionProtector
  metrics?: Metrics
}

export interface UDPEndpointInit {
  /**
   * The shared secret of a private network. A node without it gets no answer at all.
   */
  networkKey?: Uint8Array | string

  /**
   * Whether to enter routing tables and hold records once strangers can reach
   * us. Turn it off for a node that is about to leave again.
   *
   * @default true
   */
  serve?: boolean

  /**
   * The UDP port at which strangers reach our IPv4 listen port, where that was published or
   * forwarded by hand, as by `docker run -p 14000:4000/udp`. The node serves once a probe has come through it.
   */
  outsidePort?: number

  /**
   * The web port, and falling back to those of others
   */
  web?: WebInit

  /**
   * The longest that a request waits, in ms. Measured round trips shorten it,
   * and a slow link lengthens it unless it is set below the default.
   *
   * @default 3_000
   */
  requestTimeout?: number

  /**
   * Signed requests and handshakes taken from one IP address a second
   *
   * @default 50
   */
  signedRate?: number

  /**
   * How many of those may come at once
   *
   * @default 100
   */
  signedBurst?: number

  /**
   * Encrypted channels open at once. At the cap an unused one gives way.
   *
   * @default 4_096
   */
  maxChannels?: number

  /**
   * Proven offences that get a peer banned
   *
   * @default 3
   */
  banThreshold?: number

  /**
   * How long a ban lasts, in ms
   *
   * @default 10_800_000
   */
  banDuration?: number

  /**
   * Use the native socket and the native cipher where they are built. With `false`, neither is loaded.
   *
   * @default true
   */
  fastPath?: boolean

  /**
   * `native` is sodium-native, and `portable` needs only Node
   *
   * @default 'native' where it loads
   */
  crypto?: 'native' | 'portable'

  /**
   * A simulated host's `platform`, to run there instead of on this machine's sockets and clock
   */
  platform?: Platform
}

/**
 * The step at which a dial gave up
 *
 * - `offline`: there is no address for the peer, and no network to ask
 * - `no-answer`: the peer's address stayed silent
 * - `wrong-peer`: another node answers at that address
 * - `denied`: the connection gater refused, or the peer is banned
 * - `not-registered`: the network has no trace of the peer
 * - `rendezvous-silent`: the peer is registered, but no rendezvous got a request through to it
 * - `punch-failed`: the peer agreed, but no packet crossed the NATs and its proxies did not carry us
 * - `no-proxy`: only a relay could join these two nodes, and there is none
 */
export type DialStep = 'offline' | 'no-answer' | 'wrong-peer' | 'denied' | 'not-registered' | 'rendezvous-silent' | 'punch-failed' | 'no-proxy'

/**
 * How packets get to a peer at present
 */
export interface PeerPath {
  peer: PeerId
  type: 'direct' | 'relayed'

  /**
   * What carries our packets on their first hop
   */
  carrier: 'udp' | WebScheme

  /**
   * The peer's own address, on a relayed path too. Its port is 0 if the peer can be reached only through a proxy.
   */
  address: Multiaddr

  /**
   * The node that relays, if one does
   */
  proxy?: PeerId

  /**
   * The round trip in ms
   */
  rtt: number
}

/**
 * Why the node is checking its paths, rejoining and registering again
 */
export interface NetworkChange {
  /**
   * - `addresses`: the host gained or lost an address, or the browser went online or offline
   * - `wake`: the host or the process was suspended, or the date jumped forward, which looks the same
   * - `application`: `networkChanged()` was called
   * - `nat64`: a NAT64 has been found, so IPv4 peers can be reached
   * - `udp`: UDP gets through again, so the node need not work through its proxy any more
   */
  cause: 'addresses' | 'wake' | 'application' | 'nat64' | 'udp'

  /**
   * The IP addresses that the host has gained
   */
  added: string[]

  /**
   * Those that it has lost
   */
  removed: string[]
}

export interface UDPEndpointEvents {
  /**
   * A path to a peer opened, changed, or came back after being lost
   */
  path: CustomEvent<PeerPath>

  /**
   * The host's addresses changed, it woke from sleep, or `networkChanged()` was called
   */
  'network:change': CustomEvent<NetworkChange>

  /**
   * The host keeps the node from doing something, such as listing the interfaces, and it goes on without
   */
  warning: CustomEvent<Error>
}

/**
 * Owns the sockets, and carries the packets of all the other services
 */
export interface UDPEndpoint extends TypedEventTarget<UDPEndpointEvents> {
  /**
   * The path in use to a peer, if there is one
   */
  getPath(peer: PeerLike): PeerPath | undefined

  /**
   * Finds a path to the peer if there is none, and measures a round trip on it
   */
  ping(peer: PeerLike, options?: AbortOptions): Promise<PeerPath>

  /**
   * The addresses of this node's web port, for clients to give as `bootstrap`. There are none without `web.listen`.
   */
  getWebAddresses(): Multiaddr[]

  /**
   * Tells the node that the network has changed, for an application that hears it from
   * the system. The node notices a new address or a wake by itself, but up to 2 s later.
   */
  networkChanged(): void

  /**
   * The counters and gauges of all services, by group
   */
  getStats(): StatsSnapshot
}
