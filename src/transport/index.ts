import { transportSymbol } from '@libp2p/interface'
import { isPlainUdp } from '../wire/multiaddr.ts'
import { UDPListener } from './listener.ts'
import type { Endpoint } from '../endpoint/interface.ts'
import type { Transport } from '@libp2p/interface'

export interface UDPComponents {
  udpEndpoint: unknown
}

/**
 * Listens on `/ip4/…/udp/PORT` and `/ip6/…/udp/PORT` with the sockets of `udpEndpoint`
 */
export function udp (): (components: UDPComponents) => Transport {
  return components => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: '@libp2p-tesseras/udp',
    createListener: () => new UDPListener(components.udpEndpoint as Endpoint),
    listenFilter: addresses => addresses.filter(isPlainUdp),
    dialFilter: () => [],
    dial: async () => { throw new Error('udp() only listens') }
  })
}
