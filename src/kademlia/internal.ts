import type { Entry, PutResult } from './interface.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * What the v0 bridge sets as the service's `legacy`. None of it is public.
 * Each method runs beside the signed operation, and one that rejects fails the call.
 */
export interface Legacy {
  /**
   * What it returns is added to the put's result, and counts toward `minReplicas`
   */
  put(key: Uint8Array, value: Uint8Array, options: AbortOptions & { ttl: number, unique: boolean }): Promise<PutResult>
  delete(key: Uint8Array, options: AbortOptions): Promise<PutResult>

  /**
   * Unsigned values. They follow the signed ones, and are left out where they repeat one.
   */
  get(key: Uint8Array, options: AbortOptions): Promise<Array<Pick<Entry, 'value' | 'expires'>>>
}
