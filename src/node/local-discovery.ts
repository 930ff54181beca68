import { mdns } from '@libp2p/mdns'
import { CODE_P2P } from '@multiformats/multiaddr'
import { implementation } from '../base/components.ts'
import { NodeManagerService } from '../node-manager/service.ts'
import { scopeOf } from '../wire/address.ts'
import { toNodeId } from '../wire/id.ts'
import { isPlainUdp, parseAddress } from '../wire/multiaddr.ts'
import type { NodeManager } from '../node-manager/index.ts'
import type { Address } from '../wire/address.ts'
import type { PeerDiscovery, PeerInfo } from '@libp2p/interface'
import type { MulticastDNSComponents } from '@libp2p/mdns'

const MAX_ADDRESSES = 8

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
 * libp2p's multicast DNS, whose finds we also join through
 */
export function localDiscovery (components: MulticastDNSComponents & { nodeManager?: NodeManager }): PeerDiscovery {
  const discovery = mdns()(components)

  discovery.addEventListener('peer', ({ detail: peer }) => {
    const addresses = lanAddresses(peer)

    if (peer.id.type === 'Ed25519' && addresses.length > 0) {
      void implementation(components.nodeManager, NodeManagerService, 'nodeManager').routing.meet(toNodeId(peer.id), addresses)
    }
  })

  return discovery
}
