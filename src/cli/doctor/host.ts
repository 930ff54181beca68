import { endpointOf } from '../../endpoint/internal.ts'
import { FAMILIES, formatPrefix, scopeOf } from '../../wire/index.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { Family } from '../../wire/index.ts'

/**
 * What the node knows of its host without asking any peer
 */
export interface HostFindings {
  /**
   * Those at which the node can be asked, but for loopback
   */
  addresses: string[]

  /**
   * Why the interfaces cannot be listed, if that is so
   */
  listingFailure?: string

  /**
   * The families in which the node listens and the host has a default route
   */
  routes: Family[]
  onlyIpv6: boolean
  nat64Prefix?: string
  outsidePort?: number
  receiveBufferSize?: number

  /**
   * That of the narrowest link
   */
  mtu?: number
}

export function examineHost ({ services }: Pick<TesserasNode, 'services'>): HostFindings {
  const endpoint = endpointOf(services)
  const { udp } = endpoint
  const { local, nat64: { prefix }, namedPort: outsidePort, receiveBufferSize } = udp
  const addresses = [...new Set(endpoint.localAddresses().map(({ host }) => host))].filter(host => scopeOf(host) !== 'loopback')
  const links = FAMILIES.map(family => local.interfaces(family).filter(({ host }) => addresses.includes(host)))
  const mtus = links.flat().map(({ mtu }) => mtu)

  return {
    addresses,
    listingFailure: local.failure?.message,
    routes: FAMILIES.filter((family, index) => links[index].length > 0 && local.hasDefaultRoute(family)),
    onlyIpv6: udp.hasOnlyIpv6(),
    nat64Prefix: prefix == null ? undefined : formatPrefix(prefix),
    outsidePort,
    receiveBufferSize,
    mtu: mtus.length === 0 || local.failure != null ? undefined : Math.min(...mtus)
  }
}
