import type { Address } from '../wire/address.ts'
import type { NodeId } from '../wire/id.ts'

/**
 * What the v0 bridge sets as the service's `legacy`. None of it is public.
 */
export interface LegacyDatagrams {
  /**
   * Sends to a v0 node. For any other peer it sends nothing, and resolves with false.
   */
  send(peer: NodeId, data: Uint8Array, hints: Address[], signal?: AbortSignal): Promise<boolean>
}
