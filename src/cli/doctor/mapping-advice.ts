import { scopeOf } from '../../wire/index.ts'
import type { MappingFields } from '../port-mapping.ts'

function isBehindAnotherNat ({ routerAddress }: MappingFields): boolean {
  return routerAddress != null && scopeOf(routerAddress) !== 'global'
}

/**
 * Each gives its advice if it applies. They are given to a node that could not join too, since it may be a network's first.
 */
export const MAPPING_CHECKS: Array<(mapping: MappingFields) => string | false> = [
  ({ state }) => state === 'unneeded' &&
    'This host has a public address, so no router was asked for a port.',

  ({ state, lastFailure }) => state === 'failed' &&
    `Port mapping failed: ${lastFailure}.`,

  ({ reachable, outsidePort }) => reachable === true &&
    `A stranger came in through port ${outsidePort}, which the router has mapped, so peers are told to use that.`,

  mapping => mapping.reachable !== true && isBehindAnotherNat(mapping) &&
    `The router mapped a port, but its own address, ${mapping.routerAddress}, is not public, so another NAT is in front of it. If that is your modem, put it in bridge mode. If it is your provider's, ask them for a public address.`,

  mapping => mapping.reachable === false && !isBehindAnotherNat(mapping) &&
    `The router mapped port ${mapping.outsidePort}, but no probe came in through it. Check that this host's firewall lets UDP in.`,

  mapping => mapping.state === 'mapped' && mapping.reachable == null && !isBehindAnotherNat(mapping) &&
    `The router mapped port ${mapping.outsidePort}. Only a node outside this network can test it.`
]
