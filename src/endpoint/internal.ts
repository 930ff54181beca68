/**
 * What services call on the endpoint. None of it is public.
 */

import type { Channels } from './channel/interface.ts'
import type { MessageSource, Rpc } from './rpc/interface.ts'
import type { Clock } from '../base/clock.ts'
import type { Hook } from '../base/hook.ts'
import type { Random } from '../base/random.ts'
import type { Stats } from '../base/stats.ts'
import type { CryptoBackend, Signer } from '../crypto/backend.ts'
import type { Address, Family } from '../wire/address.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'
import type { NamedAddress } from '../wire/multiaddr.ts'
import type { AbortOptions } from '@libp2p/interface'

export type * from './channel/interface.ts'
export type * from './rpc/interface.ts'

export interface Bans {
  has(id: NodeId): boolean

  /**
   * Counts an offence, but only if the message that shows it is fresh
   */
  report(offender: MessageSource, reason: string): void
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
