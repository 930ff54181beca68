import { isIP } from '@chainsafe/is-ip'
import { readUint, rule } from '../base/index.ts'
import type { Rule } from '../base/index.ts'

export type Family = 4 | 6

/**
 * An IP address, in the canonical text that sockets report, and a UDP port
 */
export interface Address {
  readonly host: string
  readonly port: number
}

/**
 * How far an address reaches. Nothing may be sent to an `unusable` one.
 */
export type Scope = 'unusable' | 'loopback' | 'link-local' | 'private' | 'global'

const DOT = 0x2e
const SCOPE_ORDER: Record<Scope, number> = { unusable: 0, loopback: 1, 'link-local': 2, private: 3, global: 4 }

export const FAMILIES: readonly Family[] = [4, 6]

/**
 * The port in the address of a node that can be reached only through its proxy
 */
export const NO_PORT = 0
export const WILDCARD: Record<Family, string> = { 4: '0.0.0.0', 6: '::' }

export function familyOf (host: string): Family {
  return host.includes(':') ? 6 : 4
}

/**
 * `host:port`, or `[host]:port`. It serves as a map key too.
 */
export function formatAddress ({ host, port }: Address): string {
  return familyOf(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`
}

export function sameAddress (a: Address, b: Address): boolean {
  return a.port === b.port && a.host === b.host
}

function ipv6Groups (host: string): number[] {
  const parse = (text: string): number[] => text === ''
    ? []
    : text.split(':').flatMap(group => {
      if (!group.includes('.')) {
        return parseInt(group, 16)
      }

      const [a, b, c, d] = hostToBytes(group)

      return [a << 8 | b, c << 8 | d]
    })
  const [head, tail = []] = host.split('%')[0].split('::').map(parse)

  return [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail]
}

/**
 * A valid IPv4 address as a number
 */
export function ipv4ToNumber (host: string): number {
  let value = 0
  let octet = 0

  for (let i = 0; i < host.length; i++) {
    const code = host.charCodeAt(i)

    if (code === DOT) {
      value = value << 8 | octet
      octet = 0
    } else {
      octet = octet * 10 + code - 0x30
    }
  }

  return (value << 8 | octet) >>> 0
}

export function ipv4FromNumber (value: number): string {
  return `${value >>> 24}.${value >>> 16 & 0xff}.${value >>> 8 & 0xff}.${value & 0xff}`
}

/**
 * The 4 or 16 bytes of a valid IP address
 */
export function hostToBytes (host: string): Uint8Array {
  if (familyOf(host) === 6) {
    return Uint8Array.from(ipv6Groups(host).flatMap(group => [group >> 8, group & 0xff]))
  }

  const value = ipv4ToNumber(host)

  return Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value)
}

export function hostFromBytes (bytes: Uint8Array): string {
  if (bytes.length === 4) {
    return ipv4FromNumber(readUint(bytes, 0, 4))
  }

  const groups = Array.from({ length: 8 }, (_, i) => (bytes[2 * i] << 8 | bytes[2 * i + 1]).toString(16))

  // a URL writes IPv6 as RFC 5952 asks, which is also how sockets report it
  return new URL(`udp://[${groups.join(':')}]`).hostname.slice(1, -1)
}

/**
 * Whether two addresses are of one family, and agree in their first `bits`
 */
export function sharePrefix (a: string, b: string, bits: number): boolean {
  const [ours, theirs] = [hostToBytes(a), hostToBytes(b)]

  return ours.length === theirs.length && ours.every((byte, i) => (byte ^ theirs[i]) >> Math.min(8, Math.max(0, 8 * (i + 1) - bits)) === 0)
}

function ipv4Scope (host: string): Scope {
  const value = ipv4ToNumber(host)
  const a = value >>> 24
  const b = value >>> 16 & 0xff

  if (a === 0 || a >= 224) {
    return 'unusable'
  }

  if (a === 127) {
    return 'loopback'
  }

  if (a === 169 && b === 254) {
    return 'link-local'
  }

  // 198.18.0.0/15 and the documentation ranges count as global, so that labs can use them
  const isPrivate = a === 10 || (a === 172 && b >> 4 === 1) || (a === 192 && b === 168) || (a === 100 && b >> 6 === 1)

  return isPrivate ? 'private' : 'global'
}

function ipv6Scope (host: string): Scope {
  if (host === '::1') {
    return 'loopback'
  }

  const first = host.startsWith(':') ? 0 : parseInt(host, 16)

  // ::/16 holds the unspecified address and IPv4 in disguise; ff00::/8 is multicast
  if (first === 0 || first >= 0xff00) {
    return 'unusable'
  }

  if (first >> 6 === 0xfe80 >> 6) {
    return 'link-local'
  }

  return first >= 0xfc00 ? 'private' : 'global'
}

export function scopeOf (host: string): Scope {
  return familyOf(host) === 4 ? ipv4Scope(host) : ipv6Scope(host)
}

/**
 * Positive if `a` reaches further than `b`
 */
export function compareScopes (a: Scope, b: Scope): number {
  return SCOPE_ORDER[a] - SCOPE_ORDER[b]
}

/**
 * Whether a peer in the scope `source` may have us send to the scope `named`. A peer must not
 * steer us at addresses more local than its own, nor at link-local ones unless it is on that link.
 */
export function maySteer (source: Scope, named: Scope): boolean {
  return named === 'link-local' ? source === named : named !== 'unusable' && compareScopes(named, source) >= 0
}

/**
 * Whether we may send to `named` on the word of the peer at `source`
 */
export function mayIntroduce (source: Address, named: Address): boolean {
  return named.port !== 0 && maySteer(scopeOf(source.host), scopeOf(named.host))
}

/**
 * What one subscriber controls, and so what limits count by: an IPv4 address or an IPv6 /64
 */
export function originOf (host: string): string {
  return familyOf(host) === 4 ? host : ipv6Groups(host).slice(0, 4).join(':')
}

/**
 * A key for the /24 (IPv6: /48) of a global address. Other scopes have none.
 */
export function subnetOf (host: string): string | undefined {
  if (scopeOf(host) !== 'global') {
    return undefined
  }

  return familyOf(host) === 4 ? host.slice(0, host.lastIndexOf('.')) : ipv6Groups(host).slice(0, 3).join(':')
}

/**
 * An IP address that the user gave, rewritten as sockets report it
 */
export const ipAddress: Rule<string> = (value, name) => hostFromBytes(hostToBytes(rule<string>('an IP address', given => typeof given === 'string' && isIP(given))(value, name)))
