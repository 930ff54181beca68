import { RecentMap } from '../../../base/index.ts'
import { formatAddress } from '../../../wire/index.ts'
import type { LocalNetwork } from './local-network.ts'
import type { Clock } from '../../../base/index.ts'
import type { Address } from '../../../wire/index.ts'

const MAX_PEERS = 16_384

/**
 * A little under Linux's nf_conntrack_udp_timeout
 */
const FLOW_LIFETIME = 25_000

/**
 * Knows which peers a listening socket can answer from its published port.
 *
 * Only a flow that a peer began uses that port. One that we begin gets another, and while it lasts
 * Linux gives that peer's packets for the published port a false source port. So we begin ours on a second socket.
 */
export class PublishedPort {
  private readonly clock: Clock
  private readonly local: Pick<LocalNetwork, 'isNeighbour'>
  private readonly peers = new RecentMap<string, { askedAt: number, knowsOutbound: boolean }>(MAX_PEERS)

  constructor (clock: Clock, local: Pick<LocalNetwork, 'isNeighbour'>) {
    this.clock = clock
    this.local = local
  }

  heard (from: Address, onOutbound: boolean): void {
    const peer = this.peers.obtain(formatAddress(from), () => ({ askedAt: -Infinity, knowsOutbound: false }))

    if (onOutbound) {
      peer.knowsOutbound = true
    } else {
      peer.askedAt = this.clock.now()
    }
  }

  /**
   * Whether the NAT may have forgotten the peer's flow, so that a packet of ours would begin a new one
   */
  hasLapsed (to: Address): boolean {
    return this.clock.now() - (this.peers.get(formatAddress(to))?.askedAt ?? -Infinity) >= FLOW_LIFETIME && !this.local.isNeighbour(to.host)
  }

  /**
   * A peer behind a NAT of its own lets in only the published port, so for it we must hope that the flow has lasted
   */
  needsOutbound (to: Address): boolean {
    return this.hasLapsed(to) && this.peers.get(formatAddress(to))?.knowsOutbound === true
  }
}
