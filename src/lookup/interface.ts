import type { MessageSource, RequestOptions } from '../endpoint/internal.ts'
import type { Contact, Family, NodeId } from '../wire/index.ts'
import type { AbortOptions } from '@libp2p/interface'

export interface Member extends Contact {
  /**
   * Set if it lacks the extensions
   */
  readonly v0?: true
}

export interface Answer {
  readonly from: MessageSource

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
   * Seeds from, asks for and returns contacts of this family. The default is the first in which we know a node.
   */
  family?: Family

  /**
   * How many disjoint paths to follow. The default is the node's `disjointPaths`.
   */
  paths?: number

  /**
   * The least ms to wait for a node across the internet that would be in the result, however soon it is overdue
   */
  patience?: number

  /**
   * Contacts to start from, beside those in the table
   */
  seeds?: Contact[]

  /**
   * Leaves the table's contacts out, so that the lookup goes where `seeds` lead
   */
  seedsOnly?: boolean

  /**
   * Whether nodes without the extensions count, where they are members at all
   *
   * @default false
   */
  v0?: boolean

  /**
   * Sends the question to one node, passing `options` on to the request. If it
   * rejects, the node has failed. The default sends FindNode.
   */
  ask?(contact: Contact, options: RequestOptions): Promise<Answer>
}

/**
 * What lookups need of our proxy
 */
export interface Guide {
  /**
   * Most of those whom a lookup asked were silent, so we may be confined and not know it. Resolves once that is settled, or has taken too long.
   */
  doubt(signal?: AbortSignal): Promise<void>

  /**
   * The nodes closest to `target` that the proxy will forward to, or `undefined` if no proxy can say. It rejects only by a signal.
   */
  closest(target: NodeId, family: Family, count: number, signal?: AbortSignal): Promise<Contact[] | undefined>
}

export interface LookupResult {
  /**
   * Serving nodes that answered, closest first, never ourselves
   */
  readonly closest: Member[]

  /**
   * The other serving nodes that answered, closest first
   */
  readonly beyond: Member[]
}
