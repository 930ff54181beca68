import { PortMapperService } from './service.ts'
import type { PortMapper, PortMapperComponents } from './interface.ts'

export { PortMappingError } from './errors.ts'

/**
 * Asks the default gateway, by PCP, NAT-PMP or UPnP, to forward a UDP port to this node
 */
export function portMapper (): (components: PortMapperComponents) => PortMapper {
  return components => new PortMapperService(components)
}
