import { isIP } from '@chainsafe/is-ip'
import { checkOptions, integer, invalid, oneOf, optional } from '../base/index.ts'
import { parseAddress, scopeOf } from '../wire/index.ts'
import type { SeenAddress } from './entry.ts'
import type { AddressScope } from './interface.ts'
import type { Address } from '../wire/index.ts'

export function defaultScope ({ host }: Address): AddressScope {
  return scopeOf(host) === 'global' ? 'global' : 'local'
}

export function parseIpAddress (value: unknown, name = 'address'): Address {
  const { host, port } = parseAddress(value, name)

  if (!isIP(host) || port === 0 || scopeOf(host) === 'unusable') {
    throw invalid(name, 'the IP address of one host, and a port from 1 to 65535', String(value))
  }

  return { host, port }
}

/**
 * Reads a `ContactAddressInit`, from the user or from the datastore
 */
export function parseSeenAddress (value: unknown, name: string, date: number): SeenAddress {
  const { address, mode = 'direct', scope = defaultScope(address), connectedAt } = checkOptions(name, value, {
    address: parseIpAddress,
    mode: optional(oneOf('direct', 'signal', 'relay')),
    scope: optional(oneOf('local', 'global')),
    connectedAt: integer(date, 0, Number.MAX_SAFE_INTEGER)
  })

  return { address, mode, scope, connectedAt }
}
