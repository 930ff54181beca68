import { object, optional } from '../../base/index.ts'
import type { CreateNodeInit } from '../../node/create-node.ts'

/**
 * TCP connections that one `forward` carries at once
 */
export const MAX_CONNECTIONS = 1_000

/**
 * Leaves room for those, for the standby stream, and for streams that are closing
 */
export function withRoomForConnections (init: CreateNodeInit): CreateNodeInit {
  return { ...init, rdp: { maxStreamsPerPeer: MAX_CONNECTIONS + 24, ...optional(object())(init.rdp, 'rdp') } }
}
