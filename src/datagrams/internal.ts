import { Role, optionalAccessor } from '../base/index.ts'
import type { Address, NodeId } from '../wire/index.ts'

/**
 * What the v0 bridge calls on the datagrams service
 */
export interface DatagramInbox {
  deliverV0(from: NodeId, data: Uint8Array): void
}

export interface V0Datagrams {
  /**
   * Sends to a v0 node. For any other peer it sends nothing, and resolves with false.
   */
  send(peer: NodeId, data: Uint8Array, hints: Address[], signal?: AbortSignal): Promise<boolean>
}

export const datagramsSymbol = Symbol('datagrams')
export const datagramsOf = optionalAccessor<DatagramInbox>(datagramsSymbol)
export const v0DatagramsRole = new Role<V0Datagrams>()
