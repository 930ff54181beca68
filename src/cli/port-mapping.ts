import { PROTOCOL_NAMES } from '../port-mapping/internal.ts'
import type { TesserasNode } from '../node/create-node.ts'
import type { PortMappingStatus } from '../port-mapping/interface.ts'

export type MappingFields = Omit<PortMappingStatus, 'lastFailure'> & { lastFailure?: string }

/**
 * The status as JSON can hold it. It is unset without --port-mapping.
 */
export function mappingFields ({ services: { portMapper } }: Pick<TesserasNode, 'services'>): MappingFields | undefined {
  const status = portMapper?.getStatus()

  return status == null ? undefined : { ...status, lastFailure: status.lastFailure?.message }
}

export function describeMapping ({ state, protocol, outsidePort, reachable }: MappingFields): string {
  if (protocol == null) {
    return state === 'unneeded' ? 'no mapping needed' : 'no port mapped'
  }

  return `port ${outsidePort} mapped by ${PROTOCOL_NAMES[protocol]}${reachable === true ? '' : ` (${reachable == null ? 'untested' : 'unreachable'})`}`
}
