/**
 * What the layers above call on the node manager. None of it is public.
 */

import { Role, accessor } from '../base/index.ts'
import type { AcquiredConnection } from './interface.ts'
import type { Subscribable } from '../base/index.ts'
import type { MessageSource } from '../endpoint/internal.ts'
import type { Guide, LookupOptions, LookupResult, Member } from '../lookup/interface.ts'
import type { Address, Contact, Family, NodeId } from '../wire/index.ts'
import type { AbortOptions, Connection } from '@libp2p/interface'

export interface Routing {
  /**
   * The one iterative lookup. At its deadline it resolves with the best so far; it rejects only on abort or stop.
   */
  lookup(target: NodeId, options?: LookupOptions): Promise<LookupResult>

  /**
   * The live contacts in our table that speak the extensions, closest first, each at an address that we can reach
   */
  closest(target: NodeId, count: number, family?: Family): Contact[]

  /**
   * The contacts to name in a reply to `asker`: of this family, fit for its scope, and in at most `room` bytes
   */
  introduce(target: NodeId, asker: MessageSource, family: Family, room: number): Contact[]

  /**
   * The families in which we know a node, IPv4 first
   */
  families(): Family[]

  /**
   * Whether this node is a network of its own, and has not merely lost the others
   */
  isAlone(): boolean

  /**
   * Asks a peer found by other means, such as mDNS, and joins through it if
   * we know no live node. The peer is not pinned. It never rejects.
   */
  meet(peer: NodeId, addresses: Address[]): Promise<void>

  /**
   * From now until the node stops, nodes without the extensions are members too
   */
  admitV0(): void

  /**
   * Resolves when the first attempt to join has ended, well or badly
   */
  whenJoined(): Promise<void>

  /**
   * For calls from libp2p, whose discovery modules begin after the start. In the first seconds of a run, it also waits for a node to ask.
   */
  whenDiscovered(signal?: AbortSignal): Promise<void>

  /**
   * A serving node entered the table, or answered for the first time since we started or it went stale
   */
  readonly onContact: Subscribable<[contact: Member]>

  /**
   * A join succeeded: the first, or one after being offline
   */
  readonly onJoin: Subscribable
}

export interface Locator {
  /**
   * The outside address of a peer that is in no table, if it is registered
   */
  locate(peer: NodeId, options: AbortOptions): Promise<Contact | undefined>
}

export interface ConnectionLender {
  /**
   * As `acquireConnection`, but once all have released the connection it closes as soon as it is not busy
   */
  lend(peer: NodeId, isBusy: (connection: Connection) => boolean): Promise<AcquiredConnection>
}

export const lenderSymbol = Symbol('nodeManager')
export const lenderOf = accessor<ConnectionLender>(lenderSymbol)
export const routingSymbol = Symbol('nodeManager')
export const routingOf = accessor<Routing>(routingSymbol)

/**
 * DTUN's
 */
export const locatorRole = new Role<Locator>()

/**
 * The proxy service's
 */
export const guideRole = new Role<Guide>()
