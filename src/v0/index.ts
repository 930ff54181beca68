import { checkOptions, integer } from '../base/index.ts'
import { V0BridgeService } from './service.ts'
import type { V0Bridge, V0BridgeComponents, V0BridgeInit } from './interface.ts'

const RULES = {
  maxValues: integer(16_384, 4),
  maxBytes: integer(16 * 2 ** 20, 16_384)
}

/**
 * Makes tesseras-dht 0.1.0 nodes full members: they enter the routing table,
 * and values and datagrams pass both ways. Their values cannot be verified, and
 * datagrams to and from them travel in the clear.
 */
export function v0Bridge (init: V0BridgeInit = {}): (components: V0BridgeComponents) => V0Bridge {
  return components => new V0BridgeService(components, checkOptions('v0Bridge', init, RULES))
}
