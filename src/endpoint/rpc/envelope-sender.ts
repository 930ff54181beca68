import { RecentMap } from '../../base/index.ts'
import { ZERO_ID, sameAddress } from '../../wire/index.ts'
import type { Destination } from './interface.ts'
import type { Signatures } from './signatures.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { Carrier, Route } from '../carrier/interface.ts'
import type { PeerChannel } from '../channel/channel.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Context } from '../context.ts'
import type { Reachability } from '../reachability.ts'

/**
 * A handshake costs about as much as three signed exchanges
 */
const OPEN_CHANNEL_AFTER = { exchanges: 6, within: 60_000 }
const MAX_TRACKED_PEERS = 2048

export interface EnvelopeSenderComponents {
  context: Context
  carriers: Carrier
  table: ChannelTable
  signatures: Signatures
  reachability: Reachability
}

/**
 * Puts messages into envelopes, and decides which envelope a peer gets
 */
export class EnvelopeSender {
  private readonly components: EnvelopeSenderComponents
  private readonly usage = new RecentMap<NodeId, { since: number, exchanges: number }>(MAX_TRACKED_PEERS)

  constructor (components: EnvelopeSenderComponents) {
    this.components = components
  }

  /**
   * The channel that leads straight to this very address, if there is one
   */
  channelTo ({ id, address, route }: Destination): PeerChannel | undefined {
    const channel = id == null || route != null ? undefined : this.components.table.working(id)

    return channel != null && channel.path.kind !== 'relay' && sameAddress(channel.path.address, address) ? channel : undefined
  }

  /**
   * `flags [1]`, which in a channel comes before the nonce
   */
  flagsFor ({ path }: PeerChannel, route = path.route): Uint8Array {
    return Uint8Array.of(this.components.reachability.flagsOn(route, route.key === path.route.key ? path.observed : undefined))
  }

  sendSigned (route: Route, code: number, destination: NodeId = ZERO_ID, payload: Uint8Array): void {
    const { context, signatures, reachability } = this.components

    route.send(signatures.seal({ code, flags: reachability.flagsOn(route), source: context.id, destination }, payload))
  }

  /**
   * Counts a signed exchange, and opens a channel to a peer with whom we have many
   */
  answered (id: NodeId, address: Address): void {
    const { context, carriers, table } = this.components
    const now = context.clock.now()
    const usage = this.usage.obtain(id, () => ({ since: now, exchanges: 0 }))

    if (now - usage.since > OPEN_CHANNEL_AFTER.within) {
      usage.since = now
      usage.exchanges = 0
    }

    const route = ++usage.exchanges === OPEN_CHANNEL_AFTER.exchanges ? carriers.routeTo(address) : undefined

    if (route != null) {
      table.tryCandidate(id, route).catch((error: unknown) => { context.log('staying with signed packets to %p: %e', id, error) })
    }
  }
}
