import { isIPv6 } from '@chainsafe/is-ip'
import { invalid } from '../base/index.ts'
import { NAT64_PREFIX_LENGTHS, embedIpv4, familyOf, hostFromBytes, hostToBytes } from '../wire/index.ts'
import type { Rule } from '../base/index.ts'
import type { Nat64Prefix } from '../wire/index.ts'

const WELL_KNOWN_PREFIX = '64:ff9b::/96'

export const nat64Rule: Rule<Nat64Prefix | undefined> = (value = false, name) => {
  if (value === false) {
    return undefined
  }

  const [host, length] = (value === true ? WELL_KNOWN_PREFIX : String(value)).split('/')

  if (!isIPv6(host) || !NAT64_PREFIX_LENGTHS.includes(Number(length))) {
    throw invalid(name, `true, false or an IPv6 prefix such as ${WELL_KNOWN_PREFIX}, of ${NAT64_PREFIX_LENGTHS.join(', ')} bits`, value)
  }

  return { host: hostFromBytes(hostToBytes(host).fill(0, Number(length) / 8)), length: Number(length) }
}

/**
 * A DNS64 (RFC 6147) makes up IPv6 addresses for a name that has none
 */
export function withSynthesized (ips: string[], prefix?: Nat64Prefix): string[] {
  return prefix === undefined || ips.some(ip => familyOf(ip) === 6) ? [...ips] : [...ips.map(ip => embedIpv4(prefix, ip)), ...ips]
}
