import { Shortlist, isCredible } from './shortlist.ts'
import type { Candidate } from './shortlist.ts'
import type { Contact, NodeId } from '../wire/index.ts'

/**
 * A result this many times wider than expected suggests that closer nodes are being hidden
 */
const SUSPICIOUS_WIDTH = 2.5

/**
 * The longest, in ms, that a slow node is waited for after it turned slow
 */
const MAX_GRACE = 1000

/**
 * The least that the endpoint waits before a request's last attempt
 */
const LAST_RETRY_DELAY = 200

export interface LookupPlan {
  readonly target: NodeId
  readonly seeds: Contact[]

  /**
   * How many of the closest nodes must answer
   */
  readonly count: number

  /**
   * How many disjoint paths to follow; at most 10
   */
  readonly paths: number

  /**
   * The most requests in flight to nodes outside `radius`
   */
  readonly concurrency: number
  readonly subnetLimit: number

  /**
   * The distance within which `count` nodes are expected, or 0 if that is unknown
   */
  readonly radius: number
  readonly deadline: number
  readonly patience?: number

  /**
   * Whether a node failed to answer a short while ago. It is asked, but not waited for.
   */
  isSilent(contact: Contact): boolean
}

export interface Step {
  readonly ask: Candidate[]

  /**
   * Slow nodes that would be in the result. A ping tells a lost packet from a dead node.
   */
  readonly probe: Candidate[]

  /**
   * When to poll again if nothing happens; unset once the lookup is over
   */
  readonly wakeAt?: number
}

/**
 * The iterative lookup, with no I/O and no clock. It is over when
 *
 * - the `count` closest nodes that are not slow have answered, and
 * - each path has heard from the closest nodes that its own responders named.
 *
 * No node serves two paths, so whatever a liar names, the other paths go on. Among
 * honest nodes the paths end on nodes that the result needs anyway, and so cost little.
 */
export class Lookup {
  requests = 0
  private readonly plan: LookupPlan
  private readonly list: Shortlist
  private readonly maxRequests: number
  private paths: number
  private slowSeen = 0

  /**
   * A node near the target has answered, so the closest that we know of are worth asking all at once
   */
  private arrived = false

  constructor (plan: LookupPlan) {
    this.plan = plan
    this.paths = plan.paths
    this.maxRequests = 100 + 5 * plan.count
    this.list = new Shortlist(plan.target, plan.subnetLimit, plan.count)
    plan.seeds.forEach(seed => { this.list.add(seed) })
  }

  /**
   * How many nodes it has heard of
   */
  get size (): number {
    return this.list.all.length
  }

  /**
   * The nodes that answered and may be in a result, closest first
   */
  answered (): Candidate[] {
    return this.list.answered()
  }

  /**
   * One that is not `eligible` is left out of the result, but what it names still counts
   */
  handleAnswer (candidate: Candidate, contacts: Contact[], eligible: boolean): void {
    this.credit(candidate, candidate.state === 'slow' ? 3 : 2)
    candidate.state = eligible ? 'answered' : 'failed'
    contacts.forEach(contact => { this.list.add(contact, candidate) })
    this.spread(candidate)
    this.arrived ||= candidate.distance <= 2 * this.plan.radius || this.list.all.indexOf(candidate) < this.plan.count / 2
  }

  /**
   * The request is overdue, and has just been sent again
   */
  handleSlow (candidate: Candidate, now: number): void {
    if (candidate.state === 'asked') {
      candidate.state = 'slow'
      candidate.awaitedUntil = Math.max(now + Math.min(now - candidate.askedAt, MAX_GRACE), candidate.askedAt + (candidate.subnet == null ? 0 : this.plan.patience ?? 0))
      this.credit(candidate, -1)
      this.slowSeen++
    }
  }

  /**
   * A slow node answered after all, so the delay may be our own link's: the other slow ones get as long as it took, and a grace
   */
  handleLate ({ askedAt }: Candidate, now: number): void {
    const took = now - askedAt

    for (const other of this.list.all) {
      if (other.state === 'slow' && other.awaitedUntil > 0) {
        other.awaitedUntil = Math.max(other.awaitedUntil, other.askedAt + took + Math.min(took, MAX_GRACE))
      }
    }
  }

  /**
   * A slow node answered its probe, so the request's last attempt is worth waiting for
   */
  handleAlive (candidate: Candidate, now: number): void {
    candidate.awaitedUntil = Math.max(candidate.awaitedUntil, now + LAST_RETRY_DELAY + Math.min(2 * (now - candidate.askedAt), 2 * MAX_GRACE))
  }

  handleFailure (candidate: Candidate): void {
    this.credit(candidate, candidate.state === 'slow' ? 0 : -1)
    candidate.state = 'failed'
  }

  poll (now: number): Step {
    const { count, deadline } = this.plan
    const ask: Candidate[] = []

    if (now >= deadline) {
      return { ask, probe: [] }
    }

    let viable: Candidate[]
    let busy: boolean
    let asked: number

    // asking a node that is known to be silent takes no slot, so it calls for another pass
    do {
      asked = ask.length
      viable = this.list.viable()
      busy = this.advance(viable, ask, now) || (this.addPaths(viable) && this.advance(viable, ask, now))
    } while (ask.slice(asked).some(candidate => candidate.state === 'slow'))

    const edge = viable[count - 1]?.distance ?? Infinity
    const slow = this.list.all.filter(candidate => candidate.state === 'slow' && candidate.distance <= edge)
    const awaited = slow.filter(candidate => candidate.awaitedUntil > now && isCredible(candidate))
    const probe = awaited.filter(candidate => !candidate.probed)
    probe.forEach(candidate => { candidate.probed = true })

    // with no answer at all there is nothing to return early
    if (busy || (viable.length === 0 && slow.length > 0)) {
      return { ask, probe, wakeAt: deadline }
    }

    return { ask, probe, wakeAt: awaited.length === 0 ? undefined : Math.min(deadline, ...awaited.map(candidate => candidate.awaitedUntil)) }
  }

  /**
   * Adds to `ask` what is due, and tells whether any answer is still needed
   */
  private advance (viable: Candidate[], ask: Candidate[], now: number): boolean {
    const { count, concurrency, radius } = this.plan
    let slots = concurrency - viable.filter(candidate => candidate.state === 'asked' && candidate.distance > radius).length
    let travelling = false

    const start = (candidate: Candidate): void => {
      if (candidate.state === 'new' && this.requests < this.maxRequests && (candidate.distance <= radius || slots-- > 0)) {
        candidate.state = this.plan.isSilent(candidate.contact) ? 'slow' : 'asked'
        candidate.askedAt = now
        this.requests++
        ask.push(candidate)
      }
    }

    for (let path = 0; path < this.paths; path++) {
      const head = this.head(path, viable)

      if (head != null) {
        start(head)
        travelling = true
      }
    }

    // where some are dead more will be, and each found out one by one would cost a wait
    const spare = Math.min(this.slowSeen, count >> 1)

    for (const candidate of viable.slice(0, count + spare)) {
      if (this.arrived || !travelling || candidate.distance <= radius) {
        start(candidate)
      }
    }

    const needed = travelling || viable.slice(0, count).some(candidate => candidate.state !== 'answered')

    return needed && viable.some(candidate => candidate.state === 'asked')
  }

  /**
   * The node whose answer a path needs next. It takes over, at no cost, the answers that no path has used.
   */
  private head (path: number, viable: Candidate[]): Candidate | undefined {
    const width = this.plan.count >= 2 * this.plan.paths ? 2 : 1

    for (let index = 0, reached = 0; index < viable.length && reached < width; index++) {
      const candidate = viable[index]

      if ((candidate.heardBy & 1 << path) === 0 || (candidate.path ?? path) !== path) {
        continue
      }

      const unclaimed = candidate.path === undefined
      candidate.path = path

      if (candidate.state !== 'answered') {
        return candidate
      }

      if (unclaimed) {
        this.spread(candidate)

        return this.head(path, viable)
      }

      reached++
    }
  }

  /**
   * Colluders are fewer than all nodes, so a result made of them alone is too wide. Tells whether it looked so.
   */
  private addPaths (viable: Candidate[]): boolean {
    const { count, paths, radius } = this.plan
    const edge = viable[count - 1]?.distance ?? 1

    // fewer nodes than this vary too much to tell
    if (count < 8 || radius === 0 || this.paths > paths || edge <= SUSPICIOUS_WIDTH * radius) {
      return false
    }

    this.paths = 3 * paths

    return true
  }

  private spread ({ path, named }: Candidate): void {
    if (path !== undefined) {
      named.forEach(candidate => { candidate.heardBy |= 1 << path })
    }
  }

  private credit ({ sponsors }: Candidate, amount: number): void {
    sponsors.forEach(sponsor => { sponsor.credit += amount })
  }
}
