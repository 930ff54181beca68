import { RDPService } from './service.ts'
import type { RDP, RDPComponents, RDPInit } from './interface.ts'

export { RDPBrokenError, RDPRefusedError, RDPResetError, RDPTimeoutError } from './errors.ts'

/**
 * Reliable streams between ports, to any peer by its ID
 */
export function rdp (init: RDPInit = {}): (components: RDPComponents) => RDP {
  return components => new RDPService(components, init)
}
