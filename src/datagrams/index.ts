import { DatagramService } from './service.ts'
import type { Datagrams, DatagramsComponents, DatagramsInit } from './interface.ts'

/**
 * Unreliable messages to any peer by its ID
 */
export function datagrams (init: DatagramsInit = {}): (components: DatagramsComponents) => Datagrams {
  return components => new DatagramService(components, init)
}
