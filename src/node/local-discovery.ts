import { mdns } from '@libp2p/mdns'
import { CODE_P2P } from '@multiformats/multiaddr'
import { sleep } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { routingOf } from '../node-manager/internal.ts'
import { isPlainUdp, parseAddress, scopeOf, toNodeId } from '../wire/index.ts'
import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { Address } from '../wire/index.ts'
import type { PeerDiscovery, PeerInfo } from '@libp2p/interface'
import type { MulticastDNSComponents } from '@libp2p/mdns'

const MAX_ADDRESSES = 8
const SERVICE_TAG = '_p2p._udp.local'

/**
 * The pauses between the first queries, as RFC 6762 allows them
 */
const EARLY_PAUSES = [1_000, 2_000]

/**
 * The stock class has this socket while it runs, but offers no call to ask again
 */
type Multicast = PeerDiscovery & { mdns?: { query(name: string, type: 'PTR'): void } }

/**
 * Anyone on the LAN can say anything by multicast, so it may name only addresses on the LAN
 */
function lanAddresses ({ multiaddrs }: PeerInfo): Address[] {
  return multiaddrs
    .filter(address => isPlainUdp(address) && address.getComponents()[0].name.startsWith('ip'))
    .map(address => parseAddress(address.decapsulateCode(CODE_P2P)))
    .filter(({ host }) => scopeOf(host) === 'private')
    .slice(0, MAX_ADDRESSES)
}

/**
 * The stock class asks once and then waits 10 s, but Wi-Fi loses multicast, and a neighbour may still be starting
 */
async function askAgain (discovery: Multicast, { clock, signal }: Endpoint): Promise<void> {
  for (const pause of EARLY_PAUSES) {
    await sleep(clock, pause, signal)
    discovery.mdns?.query(SERVICE_TAG, 'PTR')
  }
}

/**
 * libp2p's multicast DNS, whose finds we also join through
 */
export function localDiscovery (components: MulticastDNSComponents & { udpEndpoint?: UDPEndpoint, nodeManager?: NodeManager }): PeerDiscovery {
  const discovery = mdns({ serviceTag: SERVICE_TAG })(components)

  discovery.addEventListener('peer', ({ detail: peer }) => {
    const addresses = lanAddresses(peer)

    if (peer.id.type === 'Ed25519' && addresses.length > 0) {
      void routingOf(components).meet(toNodeId(peer.id), addresses)
    }
  })

  return Object.assign(discovery, {
    afterStart (): void {
      // it fails only when we stop
      askAgain(discovery, endpointOf(components)).catch(() => {})
    }
  })
}
