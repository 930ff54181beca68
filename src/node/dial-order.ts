import { loopbackAddressLast, publicAddressesFirst, reliableTransportsFirst } from '@libp2p/utils'
import { CODE_P2P, CODE_P2P_CIRCUIT } from '@multiformats/multiaddr'
import { isPlainUdp } from '../wire/index.ts'
import type { Address } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * libp2p's own test misses a relay at a UDP address
 */
function isCircuit (address: Multiaddr): boolean {
  return address.getComponents().findLast(({ code }) => code !== CODE_P2P)?.code === CODE_P2P_CIRCUIT
}

function trueFirst (a: boolean, b: boolean): -1 | 0 | 1 {
  if (a === b) {
    return 0
  }

  return a ? -1 : 1
}

/**
 * libp2p dials a peer's addresses one by one, and waits out each that a NAT hides.
 * Any address of ours reaches the peer by its ID, so ours go first. The rest keep libp2p's order.
 */
export function udpFirst (a: Address, b: Address): -1 | 0 | 1 {
  const orders = [
    trueFirst(isPlainUdp(a.multiaddr), isPlainUdp(b.multiaddr)),
    loopbackAddressLast(a.multiaddr, b.multiaddr),
    publicAddressesFirst(a.multiaddr, b.multiaddr),
    trueFirst(!isCircuit(a.multiaddr), !isCircuit(b.multiaddr)),
    trueFirst(a.isCertified, b.isCertified),
    reliableTransportsFirst(a.multiaddr, b.multiaddr)
  ]

  return orders.find(order => order !== 0) ?? 0
}
