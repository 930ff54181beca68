import { familyOf, hostFromBytes, hostToBytes, sharePrefix } from '../wire/index.ts'
import type { Random } from '../base/index.ts'

const INTERFACE_ID_OFFSET = 8

export function prefixLengthOf (ip: string, behindNat: boolean): number {
  if (familyOf(ip) === 6) {
    return 64
  }

  return behindNat ? 16 : 24
}

/**
 * What a kernel sends from: an address on the destination's subnet, or else the first of its family
 */
export function chooseSource (ips: string[], destination: string, behindNat: boolean): string | undefined {
  const candidates = ips.filter(ip => familyOf(ip) === familyOf(destination))
  const onLink = candidates.length > 1 ? candidates.find(ip => sharePrefix(ip, destination, prefixLengthOf(ip, behindNat))) : undefined

  return onLink ?? candidates.at(0)
}

/**
 * A privacy address (RFC 8981) in the same /64
 */
export function temporaryAddress (beside: string, random: Random): string {
  const bytes = hostToBytes(beside)
  bytes.set(random.bytes(bytes.length - INTERFACE_ID_OFFSET), INTERFACE_ID_OFFSET)

  return hostFromBytes(bytes)
}
