import { asError } from '../base/index.ts'
import { WILDCARD, scopeOf } from '../wire/index.ts'
import { PortMappingError } from './errors.ts'
import type { GatewayLink } from './client.ts'
import type { Network } from '../platform/interface.ts'
import type { Address } from '../wire/index.ts'

/**
 * Only a default route leads there. Nothing is sent to it.
 */
const FAR_AWAY = '192.0.0.170'

/**
 * Finds the default gateway, and the address at which it sees our listening socket. There is none to ask for a host with a public address.
 */
export async function findGateway (network: Network, listening?: Address): Promise<GatewayLink | undefined> {
  if (listening == null) {
    throw new PortMappingError('cannot map a port: the node listens on no IPv4 address but loopback; listen on 0.0.0.0')
  }

  const gateway = await network.defaultGateway?.().catch((cause: unknown) => {
    throw new PortMappingError(`cannot map a port: the default gateway is unknown (${asError(cause).message})`, { cause })
  })
  const host = listening.host === WILDCARD[4] ? network.sourceFor?.(gateway ?? FAR_AWAY) : listening.host

  if (host != null && scopeOf(host) === 'global') {
    return undefined
  }

  if (gateway == null || host == null) {
    throw new PortMappingError('cannot map a port: this host has no default gateway for IPv4')
  }

  return { gateway, inside: { host, port: listening.port } }
}
