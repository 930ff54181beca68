import { scopeOf } from '../../wire/index.ts'
import type { MappingFields } from '../port-mapping.ts'

/**
 * `seenAt` is the IPv4 address at which other nodes see us
 */
type MappingFindings = MappingFields & { seenAt?: string }

function isBehindAnotherNat ({ routerAddress, seenAt = routerAddress }: MappingFindings): boolean {
  return routerAddress != null && (scopeOf(routerAddress) !== 'global' || routerAddress !== seenAt)
}

export function anotherNat (mapping: MappingFindings): string | false {
  const { reachable, routerAddress = '', seenAt } = mapping

  return reachable !== true && isBehindAnotherNat(mapping) &&
    `The router mapped a port, but its own address, ${routerAddress}, is not ${scopeOf(routerAddress) === 'global' ? `the ${seenAt} that others see` : 'public'}, so another NAT is in front of it. If that is your modem, put it in bridge mode. If it is your provider's, ask them for a public address.`
}

/**
 * Each gives its advice if it applies. They are given to a node that could not join too, since it may be a network's first.
 */
export const MAPPING_CHECKS: Array<(mapping: MappingFindings) => string | false> = [
  ({ state }) => state === 'unneeded' &&
    'This host has a public address, so no router was asked for a port.',

  ({ state, lastFailure }) => state === 'failed' &&
    `Port mapping failed: ${lastFailure}.`,

  ({ reachable, outsidePort }) => reachable === true &&
    `A stranger came in through port ${outsidePort}, which the router has mapped, so peers are told to use that.`,

  anotherNat,

  mapping => mapping.reachable === false && !isBehindAnotherNat(mapping) &&
    `The router mapped port ${mapping.outsidePort}, but no probe came in through it. Check that this host's firewall lets UDP in.`,

  mapping => mapping.state === 'mapped' && mapping.reachable == null && !isBehindAnotherNat(mapping) &&
    `The router mapped port ${mapping.outsidePort}. Only a node outside this network can test it.`
]
