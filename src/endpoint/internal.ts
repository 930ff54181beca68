/**
 * What services call on the endpoint. None of it is public.
 */

import { Role, accessor } from '../base/index.ts'
import type { Carriers } from './carrier/carriers.ts'
import type { UdpCarrier } from './carrier/udp/carrier.ts'
import type { WebCarrier } from './carrier/web/carrier.ts'
import type { Channels } from './channel/interface.ts'
import type { Confinement } from './confinement.ts'
import type { WebDialer } from './dial/web-dialer.ts'
import type { BanList } from './guard/ban-list.ts'
import type { Log } from './log.ts'
import type { NetworkMonitor } from './network-monitor.ts'
import type { Reachability, ReachabilityAssessor } from './reachability.ts'
import type { RoundTrips } from './round-trips.ts'
import type { RequestVetter, Rpc } from './rpc/interface.ts'
import type { V0Peers } from './rpc/v0.ts'
import type { Clock, Random, Stats, TimeSlice } from '../base/index.ts'
import type { CryptoBackend, Signer } from '../crypto/backend.ts'
import type { Network } from '../platform/interface.ts'
import type { Address, Family, NamedAddress, NodeId } from '../wire/index.ts'
import type { AbortOptions } from '@libp2p/interface'

export type { Route, RouteKind } from './carrier/interface.ts'
export type { UdpSocket } from './carrier/udp/socket.ts'
export type { WebServer } from './carrier/web/ports.ts'
export type { Channel, Channels, ConnectOptions, DiscoveryHandle } from './channel/interface.ts'
export type { Log } from './log.ts'
export type { Destination, Inbound, MessageSource, RequestHandler, RequestOptions, RequestVetter } from './rpc/interface.ts'

export { UdpRoute } from './carrier/udp/socket.ts'
export { readWebPort, writeWebPort } from './carrier/web/ports.ts'
export { KEEP_ALIVE, MAX_KEEP_ALIVE } from './channel/holds.ts'
export { CapWarning, DEFAULT_CAPS } from './guard/cap-warning.ts'

// for the conformance probe, which speaks the protocol without an endpoint
export { HandshakeKeys } from './channel/handshake/keys.ts'
export { Session } from './channel/handshake/session.ts'
export { Signatures } from './rpc/signatures.ts'

export interface Endpoint {
  readonly id: NodeId
  readonly signer: Signer
  readonly clock: Clock
  readonly random: Random
  readonly crypto: CryptoBackend
  readonly network: Network
  readonly stats: Stats
  readonly timeSlice: TimeSlice

  /**
   * These, and `signal`, are new at each start: read them in `start()`, not in a constructor
   */
  readonly rpc: Rpc
  readonly channels: Channels
  readonly bans: BanList
  readonly reachability: Omit<Reachability, 'flagsOn'>
  readonly carriers: Pick<Carriers, 'canReach' | 'handlePacket'>
  readonly v0Peers: Pick<V0Peers, 'has'>
  readonly roundTrips: Pick<RoundTrips, 'slowLink' | 'slowTo'>
  readonly monitor: Pick<NetworkMonitor, 'onChange' | 'onClockStep' | 'tell'>
  readonly confinement: Confinement
  readonly web: Pick<WebCarrier, 'options' | 'hasPort' | 'addresses' | 'obstacle' | 'servers' | 'onChange'>
  readonly webDialer: WebDialer

  /**
   * For NAT detection, punching, port mapping and `doctor`, which are about UDP's own sockets
   */
  readonly udp: Pick<UdpCarrier, 'families' | 'socketFor' | 'listeningAt' | 'routeTo' | 'openTemporary' | 'listens' | 'translates' | 'hasOnlyIpv6' | 'hasContacted' | 'local' | 'nat64' | 'probes' | 'receiveBufferSize' |
    'outsidePort' | 'namedPort' | 'expectMapping' | 'setMappedPort' | 'mappableAddress' | 'onMapping'>

  /**
   * Aborts in the `stop` phase. Packets can still be sent and received until `afterStop`.
   */
  readonly signal: AbortSignal

  /**
   * The log `libp2p:tesseras:NAME`
   */
  logFor(name: string): Log

  /**
   * Fires the endpoint's `warning` event
   */
  warn(warning: Error): void

  /**
   * Why this node can have no UDP at all, as in a browser
   */
  readonly udpObstacle?: string

  /**
   * Throws, in the name of an option, if it can have none
   */
  requireUdp(option: string): void

  /**
   * Binds a socket, which stays open until `afterStop`, and returns its address. Rejects with `ListenError`.
   */
  listen(address: Address): Promise<Address>

  /**
   * Resolves, during `afterStart`, once every socket is bound
   */
  whenListening(): Promise<void>

  /**
   * Rejects with the first `ListenError` of this run, which libp2p buries in a message of its own
   */
  checkListeners(): Promise<void>

  /**
   * The addresses of this host at which a socket bound to `bound` listens; by default, of all sockets
   */
  localAddresses(bound?: Address): Address[]

  /**
   * The families in which we can send, IPv4 first
   */
  families(): Family[]

  /**
   * The addresses that we can reach among those that a name stands for. Rejects if DNS fails.
   */
  resolve(address: NamedAddress, options?: AbortOptions): Promise<Address[]>
  resolveTxt(name: string, options?: AbortOptions): Promise<string[]>

  /**
   * Turns the addresses that a user gave for a peer into hints for `channels.connect`.
   * A name that does not resolve is an error only if no other address is left.
   */
  resolveHints(peer: NodeId | undefined, addresses: unknown, options: AbortOptions): Promise<Address[]>

  /**
   * Asks who is at an address. Rejects with `PeerUnreachableError`.
   */
  identify(address: Address, options?: AbortOptions): Promise<NodeId>
}

export const endpointSymbol = Symbol('udpEndpoint')
export const endpointOf = accessor<Endpoint>(endpointSymbol)

/**
 * The NAT detector's
 */
export const assessorRole = new Role<ReachabilityAssessor>()

/**
 * The v0 bridge's
 */
export const vetterRole = new Role<RequestVetter>()
