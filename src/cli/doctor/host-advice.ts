import { SOCKET_BUFFER_SIZE } from '../../platform/node.ts'
import { ETHERNET_MTU, FAMILIES, IPV4ONLY_NAME, MIN_MTU, familyOf } from '../../wire/index.ts'
import type { HostFindings } from './host.ts'

/**
 * Below this, a fast stream overflows the buffer between two turns of the event loop
 */
const SMALL_BUFFER_SIZE = 1024 * 1024

const BUFFER_LIMITS: Partial<Record<NodeJS.Platform, string>> = {
  // these count their bookkeeping against the limit
  darwin: `kern.ipc.maxsockbuf=${2 * SOCKET_BUFFER_SIZE}`,
  freebsd: `kern.ipc.maxsockbuf=${2 * SOCKET_BUFFER_SIZE}`
}
const LINUX_BUFFER_LIMITS = `net.core.rmem_max=${SOCKET_BUFFER_SIZE} net.core.wmem_max=${SOCKET_BUFFER_SIZE}`

export function smallBuffer ({ receiveBufferSize: size }: Pick<HostFindings, 'receiveBufferSize'>): string | false {
  return size != null && size < SMALL_BUFFER_SIZE &&
    `The system grants a UDP receive buffer of only ${size.toLocaleString('en')} bytes, which slows fast streams and drops bursts. Raise it with: sysctl -w ${BUFFER_LIMITS[process.platform] ?? LINUX_BUFFER_LIMITS}`
}

/**
 * Each gives its advice if it applies. They need no peer, so they are given to a node that could not join too.
 */
export const HOST_CHECKS: Array<(host: HostFindings) => string | false> = [
  ({ listingFailure }) => listingFailure != null &&
    `The network interfaces cannot be listed (${listingFailure}). The node works without, but may not know all of its addresses: give --listen for each that peers use. If the process is out of file descriptors, raise ulimit -n.`,

  ({ addresses }) => FAMILIES.some(family => addresses.filter(host => familyOf(host) === family).length > 1) &&
    `This host has several addresses (${addresses.join(', ')}), and the node answers each peer from the one that it asked. To use only one, give it to --listen.`,

  ({ addresses, routes }) => addresses.length > 0 && routes.length === 0 &&
    'This host has no default route, so it reaches only its own network. With --mdns, nodes there find each other.',

  ({ nat64Prefix }) => nat64Prefix != null &&
    `This host has only IPv6, and reaches IPv4 peers through the NAT64 at ${nat64Prefix}. That needs no setting.`,

  ({ onlyIpv6, nat64Prefix }) => onlyIpv6 && nat64Prefix == null &&
    `This host has only IPv6, and its DNS server shows no NAT64 for ${IPV4ONLY_NAME}, so it needs a bootstrap node with IPv6. If the network has a NAT64, use the network's own DNS server.`,

  ({ mtu = Infinity }) => mtu < MIN_MTU &&
    `A link of this host has an MTU of ${mtu}, so packets on it may go as IP fragments, which many networks drop. Raise it to ${MIN_MTU} or more.`,

  ({ mtu = Infinity }) => mtu >= MIN_MTU && mtu < ETHERNET_MTU &&
    `A link of this host has an MTU of ${mtu}. Packets are kept small enough for it, with no setting.`,

  smallBuffer
]
