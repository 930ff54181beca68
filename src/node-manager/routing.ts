/**
 * What the layers above call on the node manager. None of it is public.
 */

import type { Hook } from '../base/hook.ts'
import type { RequestOptions, Sender } from '../endpoint/interface.ts'
import type { Family } from '../wire/address.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'
import type { AbortOptions } from '@libp2p/interface'

export interface Answer {
  readonly from: Sender

  /**
   * The nodes that it names, unchecked: the lookup filters them
   */
  readonly contacts: Contact[]

  /**
   * The caller has what it came for, so the lookup ends now
   */
  readonly done?: boolean
}

export interface LookupOptions extends AbortOptions {
  /**
   * How many of the closest nodes to find. The default is the replica count.
   */
  count?: number

  /**
   * Sends the question to one node, passing `options` on to the request. The default sends FindNode.
   */
  ask?(contact: Contact, options: RequestOptions): Promise<Answer>
}

export interface LookupResult {
  /**
   * Serving nodes that answered, closest first, never ourselves
   */
  readonly closest: Contact[]
}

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
  introduce(target: NodeId, asker: Sender, family: Family, room: number): Contact[]

  /**
   * Resolves when the first attempt to join has ended, well or badly
   */
  whenJoined(): Promise<void>

  /**
   * A serving node entered the table
   */
  readonly onContact: Hook<[contact: Contact]>

  /**
   * A join succeeded: the first, or one after being offline
   */
  readonly onJoin: Hook

  /**
   * Set by DTUN, so that searches also find peers that are in no table. It
   * resolves with the peer's outside address, if the peer is registered.
   */
  locate?(peer: NodeId, options: AbortOptions): Promise<Contact | undefined>
}
