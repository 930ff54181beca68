import { Alarm, CapacityError, Hook, backOff, jitter } from '../base/index.ts'
import { familyOf } from '../wire/index.ts'
import { LeaseFailures } from './failures.ts'
import { Lease } from './lease.ts'
import { recallsAt } from './recall.ts'
import type { LeaseTerms } from './lease.ts'
import type { Endpoint, Log } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Contact, Family, NodeId } from '../wire/index.ts'

const LOOKUP_PAUSE = { first: 2_000, max: 30 * 60_000, desperate: 2 * 60_000 }

/**
 * Lets a burst of new contacts pass before we move to better ones
 */
const SETTLING_TIME = 1_000
const NUDGE_INTERVAL = 1_000

export interface LeaseSetComponents {
  endpoint: Endpoint
  routing: Routing
  log: Log
}

/**
 * The leases to hold among the nodes of one address family. A lease at a dual-stack node counts in both.
 */
export interface LeaseQuota {
  readonly family: Family
  readonly count: number

  /**
   * Where, best first
   */
  readonly candidates: Contact[]
}

export interface LeaseSetInit extends LeaseTerms {
  /**
   * The point in the key space around which the candidates are
   */
  readonly around: NodeId

  /**
   * What to hold now. A node that is in two quotas is asked at the address that the first gives.
   */
  quotas(): LeaseQuota[]
  onLookup?(family: Family, closest: Contact[]): void
}

function distinct (contacts: Contact[]): Contact[] {
  return contacts.filter(({ id }, index) => contacts.findIndex(other => other.id === id) === index)
}

export function countsToward ({ family, candidates }: Omit<LeaseQuota, 'count'>, { id, address }: Contact): boolean {
  return familyOf(address.host) === family || candidates.some(other => other.id === id)
}

/**
 * Holds leases at the best few nodes that will have us, and replaces those that go
 */
export class LeaseSet {
  /**
   * A lease was granted, lost or given up
   */
  readonly onChange = new Hook()

  /**
   * We have no lease, and nobody is left to ask for now. Once, until we have had one again.
   */
  readonly onNone = new Hook<[reason: Error]>()
  private readonly components: LeaseSetComponents
  private readonly signal: AbortSignal
  private readonly init: LeaseSetInit
  private readonly alarm: Alarm
  private readonly leases = new Map<NodeId, Lease>()
  private readonly failures: LeaseFailures

  /**
   * Those who gave us a lease last are worth trying after the table has dropped them
   */
  private former: Contact[] = []
  private quotas: LeaseQuota[] = []
  private readonly waiters: Array<() => void> = []
  private started = false
  private reported = false
  private lookupAt = Infinity
  private lookups = 0
  private nudgedAt = -Infinity

  /**
   * Why the latest attempt failed
   */
  lastFailure?: Error

  constructor (components: LeaseSetComponents, init: LeaseSetInit) {
    const { endpoint: { clock, channels, confinement, monitor, rpc, signal }, routing } = this.components = components
    this.signal = signal
    this.init = init
    this.failures = new LeaseFailures(components.endpoint)
    this.alarm = new Alarm(clock, () => { this.review() }, signal)

    routing.onContact.on(() => { this.reviewIn(this.held.length === 0 ? 0 : SETTLING_TIME) }, signal)
    routing.onJoin.on(() => { this.reviewIn(0) }, signal)
    rpc.onReply.on(() => { this.handleReply() }, signal)
    channels.onClose.on(({ peer }) => { this.granted(peer)?.fail(new Error(`the channel to ${peer} closed`)) }, signal)
    channels.onPath.on(({ peer }) => { this.handlePath(peer) }, signal)
    recallsAt(components.endpoint).on(peer => { void this.leases.get(peer)?.renew() }, signal)
    channels.onLost.on(() => { this.nudge() }, signal)
    channels.onMoved.on(() => { this.nudge() }, signal)
    monitor.onChange.on(() => { this.startAfresh() }, signal)
    confinement.onChange.on(() => { this.startAfresh() }, signal)

    signal.addEventListener('abort', () => {
      this.leases.forEach(lease => { lease.end() })
      this.leases.clear()
      this.waiters.splice(0).forEach(resolve => { resolve() })
    })

    void routing.whenJoined().then(() => {
      this.started = true
      this.review()
    })
  }

  get held (): Lease[] {
    return [...this.leases.values()].filter(lease => lease.channel != null)
  }

  /**
   * Resolves once we hold a lease, need none, or have nobody left to ask
   */
  async ready (): Promise<void> {
    // a contact may have just come, and the review that it calls for be still to run
    if (this.leases.size === 0) {
      this.review()
    }

    if (!this.signal.aborted && !this.isReady()) {
      await new Promise<void>(resolve => this.waiters.push(resolve))
    }
  }

  async renewAll (): Promise<void> {
    await Promise.all([...this.leases.values()].map(async lease => lease.renew()))
  }

  reviewIn (delay: number): void {
    this.alarm.advance(this.components.endpoint.clock.now() + delay)
  }

  lookAround (family: Family): void {
    this.components.routing.lookup(this.init.around, { family }).then(({ closest }) => {
      this.init.onLookup?.(family, closest)
      this.reviewIn(0)
    }, () => {})
  }

  private granted (id: NodeId): Lease | undefined {
    const lease = this.leases.get(id)

    return lease?.channel == null ? undefined : lease
  }

  /**
   * A contact that was failing is a candidate again once it answers, and no event of the table says so
   */
  private handleReply (): void {
    if (this.leases.size === 0 && this.quotas.length > 0) {
      this.reviewIn(SETTLING_TIME)
    }
  }

  private handlePath (peer: NodeId): void {
    if (!this.leases.has(peer) && this.failures.heard(peer)) {
      this.reviewIn(0)
    }

    this.granted(peer)?.handlePath()
  }

  /**
   * Callers of each family need one lease of ours, and the others can be spared
   */
  private isSpare (lease: Lease): boolean {
    const { held } = this

    return !this.quotas.some(quota => countsToward(quota, lease.contact) && (held.find(({ contact }) => countsToward(quota, contact)) ?? lease) === lease)
  }

  private isReady (): boolean {
    return this.started && (this.leases.size === 0 || this.held.length > 0)
  }

  /**
   * Our address may have changed, and those who hold our lease must hear from the new one
   */
  private nudge (): void {
    const now = this.components.endpoint.clock.now()

    if (now - this.nudgedAt >= NUDGE_INTERVAL) {
      this.nudgedAt = now
      this.held.forEach(({ channel }) => { channel?.ping().catch(() => {}) })
    }
  }

  /**
   * On another network, those who failed us deserve a new try. After a sleep, our leases may have expired.
   */
  private startAfresh (): void {
    this.failures.clear()
    this.lookups = 0
    void this.renewAll()
    this.review()
  }

  review (): void {
    if (!this.started || this.signal.aborted) {
      return
    }

    const now = this.components.endpoint.clock.now()
    this.quotas = this.init.quotas().filter(({ count }) => count > 0)

    const choices = this.quotas.map(quota => this.choose(quota, now))
    const best = distinct(choices.flatMap(({ chosen }) => chosen))

    best.filter(({ id }) => !this.leases.has(id)).forEach(contact => { this.take(contact) })

    // make before break: a worse lease is given up only once the better ones are ours
    const surplus = best.every(({ id }) => this.granted(id) != null) ? [...this.leases.values()].filter(({ contact }) => !best.some(({ id }) => id === contact.id)) : []

    for (const lease of surplus) {
      lease.end()
      this.leases.delete(lease.contact.id)
    }

    if (surplus.length > 0) {
      this.onChange.emit()
    }

    this.plan(now, choices.filter(({ count, chosen, candidates }) => chosen.length < count && candidates.length > 0))
    this.leases.forEach(lease => { lease.restate() })

    if (this.quotas.length > 0 && this.leases.size === 0 && this.lastFailure != null && !this.reported) {
      this.reported = true
      this.onNone.emit(this.lastFailure)
    }

    if (this.isReady()) {
      this.waiters.splice(0).forEach(resolve => { resolve() })
    }
  }

  private choose (quota: LeaseQuota, now: number): LeaseQuota & { chosen: Contact[] } {
    const { held } = this
    const familiar = [...held.map(({ contact }) => contact), ...this.former].filter(contact => countsToward(quota, contact))
    const candidates = distinct([...quota.candidates, ...familiar])

    return { ...quota, candidates, chosen: candidates.filter(({ id }) => this.leases.has(id) || this.failures.shunnedUntil(id, held.length === 0) <= now).slice(0, quota.count) }
  }

  /**
   * While we are short of leases: when to try those that we passed over again, and when to look for others
   */
  private plan (now: number, unfilled: LeaseQuota[]): void {
    if (unfilled.length === 0) {
      this.lookupAt = Infinity
      this.lookups = 0
      return
    }

    if (now >= this.lookupAt) {
      // first, since a confined node's lookup asks for a review in turn
      this.lookupAt = Infinity
      this.lookups++
      unfilled.forEach(({ family }) => { this.lookAround(family) })
    }

    // a lookup is no help if it can ask only nodes that want to be left alone
    const candidates = unfilled.flatMap(({ candidates }) => candidates)
    const desperate = this.held.length === 0
    const cutOff = desperate && !(this.lastFailure instanceof CapacityError) && !candidates.every(({ id }) => this.failures.askedToWait(id))
    const pause = (cutOff ? Math.min : Math.max)(backOff(LOOKUP_PAUSE, this.lookups), LOOKUP_PAUSE.desperate)
    this.lookupAt = Math.min(this.lookupAt, now + jitter(this.components.endpoint.random, pause))
    this.alarm.advance(Math.min(this.lookupAt, ...candidates.map(({ id }) => this.failures.shunnedUntil(id, desperate)).filter(until => until > now)))
  }

  private take (contact: Contact): void {
    const lease = new Lease(this.components.endpoint, contact, this.init, {
      isSpare: lease => this.isSpare(lease),
      granted: () => {
        this.reported = false
        this.components.log('%p at %a granted us a lease', contact.id, contact.address)
        this.failures.delete(contact.id)
        this.former = distinct([contact, ...this.former]).slice(0, this.quotas.reduce((sum, { count }) => sum + count, 0))
        this.onChange.emit()
        this.review()
      },
      ended: ({ channel, retryAfter }, reason) => {
        this.leases.delete(contact.id)
        this.components.log('we have no lease at %p: %e', contact.id, reason)
        this.lastFailure = reason
        this.failures.add(contact.id, reason, retryAfter)

        if (channel != null) {
          this.onChange.emit()
        }

        this.review()
      }
    })

    this.leases.set(contact.id, lease)
    void lease.renew()
  }
}
