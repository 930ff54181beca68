import { Alarm, Hook, Tally } from '../base/index.ts'
import { CapWarning, MAX_KEEP_ALIVE } from '../endpoint/internal.ts'
import { LeaseRecall, MAX_RETRY_AFTER, NO_PORT, originOf, scopeOf } from '../wire/index.ts'
import type { Counters } from '../base/index.ts'
import type { Channel, Endpoint, Log, MessageSource } from '../endpoint/internal.ts'
import type { Grant, LeaseClaim, LeaseReplyEnd, NodeId } from '../wire/index.ts'

/**
 * We check on a holder once its keep-alive is this late, and never sooner than `min`, which suits one that names no interval
 */
const QUIET_CHECK = { min: 65_000, grace: 15_000 }

/**
 * Holders that have lost us are asked to wait this many ms for each lease that we have room for, unless that comes to too little to matter
 */
const RETRY_AFTER = { perLease: 1.5, min: 3_000 }

const CAP_OPTIONS = { registrations: 'dtun.maxRegistrations', proxying: 'natProxy.maxClients' } as const

export interface LeaseLimits {
  /**
   * What the leases are, which names their group in the statistics
   */
  readonly kind: 'registrations' | 'proxying'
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

  /**
   * Its holder has another elsewhere
   */
  readonly spare: boolean
  readonly expiresAt: number
  release(): void
}

/**
 * The leases at a rendezvous or a proxy. Each is tied to its holder's channel,
 * so only the holder can take, move or give up its lease, and no replay can.
 */
export class LeaseTable<T> {
  /**
   * A lease was granted, renewed or ended, other than by our own stop
   */
  readonly onChange = new Hook<[holder: NodeId]>()
  private readonly endpoint: Endpoint
  private readonly log: Log
  private readonly limits: LeaseLimits
  private readonly alarm: Alarm
  private readonly counters: Counters<'refused' | 'full' | 'address_full' | 'recalled'>

  /**
   * In the order in which they expire
   */
  private readonly leases = new Map<NodeId, GrantedLease<T>>()
  private readonly perOrigin = new Tally<string | undefined>()

  /**
   * The holders of spare leases, in all and by origin, so that a full table is not searched at every request
   */
  private readonly spares = new Set<NodeId>()
  private readonly sparesByOrigin = new Map<string | undefined, Set<NodeId>>()
  private readonly warnings: Record<'full' | 'address_full', CapWarning>

  constructor ({ endpoint, log }: { endpoint: Endpoint, log: Log }, limits: LeaseLimits) {
    const { clock, channels, signal } = this.endpoint = endpoint
    this.log = log
    this.limits = limits
    this.counters = endpoint.stats.counters(limits.kind, 'Leases that we refused, and spare ones that we took back', ['refused', 'full', 'address_full', 'recalled'])
    this.warnings = {
      full: new CapWarning(endpoint, CAP_OPTIONS[limits.kind], limits.max),
      address_full: new CapWarning(endpoint, `${CAP_OPTIONS[limits.kind]}PerAddress`, limits.maxPerAddress)
    }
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
   * The end of the reply to a request for a lease. Only a holder that named its interval knows these fields.
   */
  termsFor ({ keepAlive }: LeaseClaim): LeaseReplyEnd {
    const wait = RETRY_AFTER.perLease * this.limits.max

    return keepAlive == null ? {} : { adaptive: true, retryAfter: wait < RETRY_AFTER.min ? undefined : Math.min(Math.round(wait / 1000), MAX_RETRY_AFTER) }
  }

  /**
   * Gives the sender a lease, or renews the one that it has. Where there is no room, a spare lease gives way to one that is not.
   */
  admit ({ id, channel }: MessageSource, value: T, { spare = false, keepAlive = 0 }: LeaseClaim): Grant {
    const { serve, max, maxPerAddress, lifetime } = this.limits
    this.remove(id)

    const path = channel == null ? undefined : this.answerable(channel)

    if (channel == null || path == null || !serve || !this.endpoint.reachability.serves(path.address)) {
      this.counters.refused++
      this.log('refused %p a lease: we do not serve toward it', id)

      return { status: 'refused', lifetime: 0 }
    }

    // the path has been proven, whereas the source of this one packet may be forged
    const { host } = path.address
    const origin = scopeOf(host) === 'loopback' ? undefined : originOf(host)
    const hasShare = origin != null && this.perOrigin.get(origin) >= maxPerAddress

    if ((hasShare || this.leases.size >= max) && (spare || !this.recallSpare(hasShare ? origin : undefined))) {
      const cap = hasShare ? 'address_full' : 'full'
      this.counters[cap]++
      this.warnings[cap].refused()
      this.log('refused %p a lease: %s', id, hasShare ? 'its IP address has its share' : 'all are taken')

      return { status: 'full', lifetime: 0 }
    }

    const expiresAt = this.endpoint.clock.now() + lifetime

    // we may be behind a NAT ourselves, as in a container, and the holder knows nothing of that one
    const overdue = Math.min(keepAlive * 1000, MAX_KEEP_ALIVE) + QUIET_CHECK.grace
    const quiet = Math.max(QUIET_CHECK.min, Math.min(overdue, this.endpoint.channels.keepAliveOn(channel.path)))
    this.leases.set(id, { channel, value, origin, spare, expiresAt, release: channel.hold({ keepAlive: quiet, followsNat: false, repair: false }) })
    this.perOrigin.add(origin, 1)
    this.alarm.advance(expiresAt)

    if (spare) {
      this.spares.add(id)
      this.sparesByOrigin.set(origin, (this.sparesByOrigin.get(origin) ?? new Set<NodeId>()).add(id))
    }

    this.onChange.emit(id)

    return { status: 'accepted', lifetime }
  }

  /**
   * The direct path by which a holder is judged and counted. A confined node registers through its proxy, which then answers for it.
   */
  private answerable ({ path }: Channel): Channel['path'] | undefined {
    const judged = this.limits.kind === 'registrations' && path.via != null && path.address.port === NO_PORT ? this.endpoint.channels.get(path.via)?.path : path

    return judged?.kind === 'relay' ? undefined : judged
  }

  /**
   * Takes back one spare lease, of this origin if one is given. Tells whether there was one.
   */
  private recallSpare (origin?: string): boolean {
    const [id] = origin == null ? this.spares : this.sparesByOrigin.get(origin) ?? []
    const lease = this.leases.get(id)

    if (lease != null) {
      this.counters.recalled++
      this.log('took back the spare lease of %p, for a node that has none', id)

      // a holder that misses this finds out at its next renewal
      this.endpoint.rpc.request(LeaseRecall, lease.channel, {}).catch(() => {})
      this.remove(id)
    }

    return lease != null
  }

  private remove (id: NodeId): void {
    const lease = this.leases.get(id)

    if (lease != null) {
      this.leases.delete(id)
      this.perOrigin.add(lease.origin, -1)
      this.spares.delete(id)
      this.sparesByOrigin.get(lease.origin)?.delete(id)

      if (this.sparesByOrigin.get(lease.origin)?.size === 0) {
        this.sparesByOrigin.delete(lease.origin)
      }

      lease.release()
      this.onChange.emit(id)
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
