import { toNodeId } from './id.ts'
import { asMultiaddr } from './multiaddr.ts'
import type { NodeId } from './id.ts'

/**
 * `/dnsaddr/NAME`, with or without `/p2p/ID`: it stands for the multiaddrs in the TXT records of `_dnsaddr.NAME`
 */
export interface DnsAddr {
  readonly dnsaddr: string
  readonly id?: NodeId
}

/**
 * `undefined` for a value of another form
 */
export function parseDnsAddr (value: unknown, name = 'address'): DnsAddr | undefined {
  const [host, ...rest] = asMultiaddr(value)?.getComponents() ?? []

  if (host?.name !== 'dnsaddr' || host.value == null || rest.length > 1 || rest.some(({ name }) => name !== 'p2p')) {
    return undefined
  }

  return { dnsaddr: host.value, id: rest.length === 0 ? undefined : toNodeId(rest[0].value, `the peer ID in ${name}`) }
}
