import { CapacityError } from '../../base/errors.ts'
import { RecentMap } from '../../base/recent-map.ts'
import { KeyedBuckets } from '../../base/token-bucket.ts'
import { originOf, sameAddress, scopeOf } from '../../wire/address.ts'
import { ZERO_ID } from '../../wire/id.ts'
import { DEFAULT_SIGNED_RATE } from '../guard/rate-limits.ts'
import type { Destination } from './interface.ts'
import type { Signatures } from './signatures.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { UdpCarrier } from '../carrier/udp/carrier.ts'
import type { PeerChannel } from '../channel/channel.ts'
import type { Route } from '../channel/interface.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Context } from '../context.ts'
import type { ReachabilityState } from '../reachability.ts'

/**
 * A little under the limit that peers enforce, which our handshakes count against too
 */
const PACE = { perSecond: DEFAULT_SIGNED_RATE.perSecond * 0.9, burst: DEFAULT_SIGNED_RATE.burst * 0.8 }
const MAX_PACING_DELAY = 20_000

/**
 * A handshake costs about as much as three signed exchanges
 */
const OPEN_CHANNEL_AFTER = { exchanges: 6, within: 60_000 }
const MAX_TRACKED_PEERS = 2048

export interface EnvelopeSenderComponents {
  readonly context: Context
  readonly sockets: UdpCarrier
  readonly table: ChannelTable
  readonly signatures: Signatures
  readonly reachability: ReachabilityState
}

/**
 * Puts messages into envelopes, and decides which envelope a peer gets
 */
export class EnvelopeSender {
  private readonly parts: EnvelopeSenderComponents
  private readonly pacer = new KeyedBuckets(PACE, 4096)
  private readonly usage = new RecentMap<NodeId, { since: number, exchanges: number }>(MAX_TRACKED_PEERS)

  constructor (parts: EnvelopeSenderComponents) {
    this.parts = parts
  }

  /**
   * The channel that leads straight to this very address, if there is one
   */
  channelTo ({ id, address, route }: Destination): PeerChannel | undefined {
    const channel = id == null || route != null ? undefined : this.parts.table.working(id)

    return channel != null && !channel.path.relayed && sameAddress(channel.path.address, address) ? channel : undefined
  }

  /**
   * `flags [1]`, which in a channel comes before the nonce
   */
  flagsFor (route: Route): Uint8Array {
    return Uint8Array.of(this.parts.reachability.flagsOn(route))
  }

  sendSigned (route: Route, code: number, destination: NodeId = ZERO_ID, payload: Uint8Array): void {
    const { context, signatures, reachability } = this.parts

    route.send(signatures.seal({ code, flags: reachability.flagsOn(route), source: context.id, destination }, payload))
  }

  /**
   * Books a place for one signed packet, and returns how long it must wait for it
   */
  book (address: Address, evenOnLoopback = false): number {
    const { host } = address

    if (!evenOnLoopback && scopeOf(host) === 'loopback') {
      return 0
    }

    const delay = this.pacer.reserve(originOf(host), this.parts.context.clock.now())

    if (delay > MAX_PACING_DELAY) {
      this.cancelBooking(address)
      throw new CapacityError(`over ${MAX_PACING_DELAY / 1000} s of signed packets already wait for ${host}`)
    }

    return delay
  }

  cancelBooking ({ host }: Address): void {
    this.pacer.reserve(originOf(host), this.parts.context.clock.now(), -1)
  }

  /**
   * Counts a signed exchange, and opens a channel to a peer with whom we have many
   */
  answered (id: NodeId, address: Address): void {
    const { context, sockets, table } = this.parts
    const now = context.clock.now()
    const usage = this.usage.obtain(id, () => ({ since: now, exchanges: 0 }))

    if (now - usage.since > OPEN_CHANNEL_AFTER.within) {
      usage.since = now
      usage.exchanges = 0
    }

    const route = ++usage.exchanges === OPEN_CHANNEL_AFTER.exchanges ? sockets.routeTo(address) : undefined

    if (route != null) {
      table.tryCandidate(id, route).catch((error: unknown) => { context.log('staying with signed packets to %s - %e', id, error) })
    }
  }
}
