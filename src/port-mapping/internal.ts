import type { PortMappingProtocol } from './interface.ts'

export const PROTOCOL_NAMES: Record<PortMappingProtocol, string> = { pcp: 'PCP', 'nat-pmp': 'NAT-PMP', upnp: 'UPnP' }
