import { multiaddr } from '@multiformats/multiaddr'
import { unlessThrown } from '../base/index.ts'
import { compareScopes, decode, encode, isPlainUdp, list, mayName, reachOf, scopeOf, sizedBytes, toMultiaddr, u16 } from '../wire/index.ts'
import type { Address, Scope } from '../wire/index.ts'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * So that a provider record fits one packet
 */
const MAX_ADDRESS_BYTES = 512
const MAX_ADDRESSES = 16

const addressList = list(sizedBytes(u16), MAX_ADDRESSES)

/**
 * Our best address, which every reader can dial; then those that reach farthest, ours first among equals
 */
function mostUsefulFirst (addresses: Multiaddr[]): Multiaddr[] {
  const sorted = [...addresses].sort((a, b) => compareScopes(reachOf(b), reachOf(a)) || Number(isPlainUdp(b)) - Number(isPlainUdp(a)))
  const best = sorted.find(isPlainUdp)

  return best == null ? sorted : [best, ...sorted.filter(address => address !== best)]
}

/**
 * The value of our provider records. `observed` is where peers see us, if anywhere.
 */
export function encodeAddresses (announced: Multiaddr[], observed?: Address): Uint8Array {
  const farReaching = announced.filter(address => reachOf(address) === 'global')

  // libp2p asks the peer routing only about a peer with no address. Given some, it dials us by ID only if one of them is ours.
  const needsOurs = observed != null && scopeOf(observed.host) === 'global' && farReaching.length > 0 && !farReaching.some(address => isPlainUdp(address) && mayName('global', address))
  const chosen: Uint8Array[] = []
  let left = MAX_ADDRESS_BYTES

  for (const { bytes } of mostUsefulFirst(needsOurs ? [toMultiaddr(observed), ...announced] : announced)) {
    if (chosen.length < MAX_ADDRESSES && 2 + bytes.length <= left) {
      chosen.push(bytes)
      left -= 2 + bytes.length
    }
  }

  return encode(addressList, chosen)
}

/**
 * The addresses that we may dial on the word of a provider in this scope. One with none left can still be dialled by its ID.
 */
export function decodeAddresses (value: Uint8Array, provider: Scope): Multiaddr[] {
  return (unlessThrown(() => decode(addressList, value)) ?? []).flatMap(bytes => unlessThrown(() => {
    const address = multiaddr(bytes)

    return mayName(provider, address) ? [address] : []
  }) ?? [])
}
