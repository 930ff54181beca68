import { Role, optionalAccessor } from '../base/index.ts'
import type { Entry, HeldRecord, PutResult } from './interface.ts'
import type { AbortOptions } from '@libp2p/interface'

// for the v0 bridge, the commands and the conformance probe
export { checkKademliaOptions, checkKey } from './options.ts'
export { SPACE, digestOf, fromWire, keyIdOf, signRecord, versionAt } from './record.ts'
export type { SignedRecord } from './record.ts'

/**
 * What the v0 bridge calls on Kademlia
 */
export interface SignedValues {
  /**
   * The values that we hold under a key, newest first
   */
  heldValues(key: Uint8Array): Promise<HeldRecord[]>
  warn(warning: Error): void
}

/**
 * What the v0 bridge adds to Kademlia.
 * Each method runs beside the signed operation, and one that rejects fails the call.
 */
export interface UnsignedValues {
  /**
   * What it returns is added to the put's result, and counts toward `minReplicas`
   */
  put(key: Uint8Array, value: Uint8Array, options: AbortOptions & { ttl: number, unique: boolean }): Promise<PutResult>
  delete(key: Uint8Array, options: AbortOptions): Promise<PutResult>

  /**
   * Unsigned values, and whether any v0 node answered. They follow the signed ones, and are left out where they repeat one.
   */
  get(key: Uint8Array, options: AbortOptions): Promise<{ values: Array<Pick<Entry, 'value' | 'expires'>>, answered: boolean }>
}

export const kademliaSymbol = Symbol('kademlia')
export const kademliaOf = optionalAccessor<SignedValues>(kademliaSymbol)
export const unsignedValuesRole = new Role<UnsignedValues>()
