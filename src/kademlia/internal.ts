import { Role, optionalAccessor } from '../base/index.ts'
import type { HeldRecord, PutResult } from './interface.ts'
import type { NodeId } from '../wire/index.ts'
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

export interface UnsignedWriteOptions extends AbortOptions {
  publisher: NodeId

  /**
   * The digests of the publisher's signed values under the key before this write, by which a v0 node's copy is known as its own
   */
  signed: string[]

  /**
   * The caller allows the removal of other publishers' values
   */
  wipe: boolean
}

export interface UnsignedRead {
  values: Array<{ value: Uint8Array, expires: number }>
  answered: boolean
}

/**
 * What the v0 bridge adds to Kademlia.
 * Each method runs beside the signed operation, and one that rejects fails the call.
 */
export interface UnsignedValues {
  /**
   * What it returns is added to the put's result, and counts toward `minReplicas`
   */
  put(key: Uint8Array, value: Uint8Array, options: UnsignedWriteOptions & { ttl: number, unique: boolean }): Promise<PutResult>
  delete(key: Uint8Array, options: UnsignedWriteOptions): Promise<PutResult>

  /**
   * Unsigned values, and whether any v0 node answered. They follow the signed ones, and are left out where they repeat one.
   */
  get(key: Uint8Array, options: AbortOptions): Promise<UnsignedRead>
}

export const kademliaSymbol = Symbol('kademlia')
export const kademliaOf = optionalAccessor<SignedValues>(kademliaSymbol)
export const unsignedValuesRole = new Role<UnsignedValues>()
