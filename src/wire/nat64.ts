/**
 * IPv4-embedded IPv6 addresses (RFC 6052), by which an IPv6 host reaches IPv4 through a NAT64
 */

import { familyOf, hostFromBytes, hostToBytes } from './address.ts'

export interface Nat64Prefix {
  /**
   * An IPv6 address that is all zeros after the prefix
   */
  readonly host: string
  readonly length: number
}

export const NAT64_PREFIX_LENGTHS: readonly number[] = [96, 64, 56, 48, 40, 32]

/**
 * RFC 7050: this name has these IPv4 addresses and no others, so any IPv6 address that comes back was made by a DNS64
 */
export const IPV4ONLY_NAME = 'ipv4only.arpa'
export const IPV4ONLY_HOSTS: readonly string[] = ['192.0.0.170', '192.0.0.171']

/**
 * Bits 64 to 71 stay zero, and the IPv4 address goes around them
 */
const RESERVED_OCTET = 8

function offsetsAfter (length: number): number[] {
  return [0, 1, 2, 3, 4].map(i => length / 8 + i).filter(offset => offset !== RESERVED_OCTET).slice(0, 4)
}

export function formatPrefix ({ host, length }: Nat64Prefix): string {
  return `${host}/${length}`
}

export function embedIpv4 (prefix: Nat64Prefix, ipv4: string): string {
  const [bytes, octets] = [hostToBytes(prefix.host), hostToBytes(ipv4)]
  offsetsAfter(prefix.length).forEach((offset, i) => { bytes[offset] = octets[i] })

  return hostFromBytes(bytes)
}

/**
 * The IPv4 address that an IPv6 address stands for, if it is under the prefix
 */
export function extractIpv4 (prefix: Nat64Prefix, ipv6: string): string | undefined {
  const bytes = hostToBytes(ipv6)

  if (hostToBytes(prefix.host).subarray(0, prefix.length / 8).every((byte, i) => byte === bytes[i])) {
    return hostFromBytes(Uint8Array.from(offsetsAfter(prefix.length), offset => bytes[offset]))
  }
}

/**
 * The prefix that the addresses of `IPV4ONLY_NAME` show. A prefix may itself
 * contain a well-known address, so the longest that fits is the true one.
 */
export function findNat64Prefix (answers: string[]): Nat64Prefix | undefined {
  for (const answer of answers.filter(host => familyOf(host) === 6)) {
    for (const length of NAT64_PREFIX_LENGTHS) {
      const prefix = { host: hostFromBytes(hostToBytes(answer).fill(0, length / 8)), length }

      if (IPV4ONLY_HOSTS.includes(extractIpv4(prefix, answer) ?? '')) {
        return prefix
      }
    }
  }
}
