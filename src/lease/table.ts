import { Alarm, Tally } from '../base/index.ts'
import { originOf, scopeOf } from '../wire/index.ts'
import type { Channel, Endpoint, Log, MessageSource } from '../endpoint/internal.ts'
import type { Grant, NodeId } from '../wire/index.ts'

/**
 * A NATed holder speaks every 20 s, so this much silence is worth a check
 */
export const QUIET_CHECK = 65_000

export interface LeaseLimits {
  readonly serve: boolean
  readonly max: number
  readonly maxPerAddress: number
  readonly lifetime: number
}

export interface LeaseHolder<T> {
  readonly channel: Channel
  readonly value: T
}

interface GrantedLease<T> extends LeaseHolder<T> {
  readonly origin?: string
  readonly expiresAt: number
  release(): void
}

/**
 * The leases at a rendezvous or a proxy. Each is tied to its holder's channel,
 * so only the holder can take, move or give up its lease, and no replay can.
 */
export class LeaseTable<T> {
  private readonly endpoint: Endpoint
  private readonly log: Log
  private readonly limits: LeaseLimits
  private readonly alarm: Alarm

  /**
   * In the order in which they expire
   */
  private readonly leases = new Map<NodeId, GrantedLease<T>>()
  private readonly perOrigin = new Tally<string | undefined>()

  constructor ({ endpoint, log }: { endpoint: Endpoint, log: Log }, limits: LeaseLimits) {
    const { clock, channels, signal } = this.endpoint = endpoint
    this.log = log
    this.limits = limits
    this.alarm = new Alarm(clock, () => { this.expire() }, signal)
    channels.onClose.on(({ peer }) => { this.remove(peer) }, signal)
    signal.addEventListener('abort', () => { this.leases.clear() })
  }

  get size (): number {
    return this.leases.size
  }

  get (id: NodeId): LeaseHolder<T> | undefined {
    return this.leases.get(id)
  }

  /**
   * Gives the sender a lease, or renews the one that it has
   */
  admit ({ id, channel }: MessageSource, value: T): Grant {
    const { serve, max, maxPerAddress, lifetime } = this.limits
    this.remove(id)

    if (channel == null || channel.path.kind === 'relay' || !serve || !this.endpoint.reachability.serves(channel.path.address)) {
      this.log('refused %p a lease: we do not serve toward it', id)

      return { status: 'refused', lifetime: 0 }
    }

    // the path has been proven, whereas the source of this one packet may be forged
    const { host } = channel.path.address
    const origin = scopeOf(host) === 'loopback' ? undefined : originOf(host)

    if (this.leases.size >= max || (origin != null && this.perOrigin.get(origin) >= maxPerAddress)) {
      this.log('refused %p a lease: %s', id, this.leases.size >= max ? 'all are taken' : 'its IP address has its share')

      return { status: 'full', lifetime: 0 }
    }

    const expiresAt = this.endpoint.clock.now() + lifetime
    this.leases.set(id, { channel, value, origin, expiresAt, release: channel.hold({ keepAlive: QUIET_CHECK, repair: false }) })
    this.perOrigin.add(origin, 1)
    this.alarm.advance(expiresAt)

    return { status: 'accepted', lifetime }
  }

  private remove (id: NodeId): void {
    const lease = this.leases.get(id)

    if (lease != null) {
      this.leases.delete(id)
      this.perOrigin.add(lease.origin, -1)
      lease.release()
    }
  }

  private expire (): void {
    const now = this.endpoint.clock.now()

    for (const [id, { expiresAt }] of this.leases) {
      if (expiresAt > now) {
        this.alarm.set(expiresAt)
        return
      }

      this.remove(id)
    }
  }
}
