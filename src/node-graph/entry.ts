import type { AddressMode, AddressScope } from './interface.ts'
import type { Address, Family, NodeId } from '../wire/index.ts'

/**
 * An address at which a node was reached
 */
export interface SeenAddress {
  readonly address: Address
  readonly mode: AddressMode
  readonly scope: AddressScope

  /**
   * In ms since the Unix epoch
   */
  connectedAt: number
}

export interface AddressState extends SeenAddress {
  readonly family: Family

  /**
   * Set only where the subnet limit applies
   */
  readonly subnet?: string

  /**
   * Requests in a row that went unanswered
   */
  failures: number
}

export interface Traits {
  dualStack: boolean

  /**
   * It lacks the extensions
   */
  v0: boolean
}

export interface TableEntry extends Traits {
  readonly id: NodeId

  /**
   * `prefixOf(id)`, by which most sorting gets done without reading the ID
   */
  readonly prefix: number

  /**
   * Never empty; the latest first
   */
  addresses: AddressState[]

  /**
   * It has answered since we started, and has not been stale since
   */
  confirmed: boolean
}

export function latestFirst (a: SeenAddress, b: SeenAddress): number {
  return b.connectedAt - a.connectedAt
}

/**
 * The first 28 bits of an ID
 */
export function prefixOf (id: NodeId): number {
  return parseInt(id.slice(0, 7), 16)
}
