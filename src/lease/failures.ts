import { CapacityError, RecentMap, backOff, jitter } from '../base/index.ts'
import { LeaseRefusedError } from './lease.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { NodeId } from '../wire/index.ts'

/**
 * How long a node that failed us is passed over. With no lease at all we are unreachable, and cannot be choosy,
 * but a node that is full is not helped by being asked often.
 */
const SHUN = { first: 1_000, max: 30 * 60_000, desperate: 12_000, desperateIfFull: 2 * 60_000 }
const MAX_REMEMBERED = 128

interface LeaseFailure {
  /**
   * `-Infinity` once the node has been heard again
   */
  readonly at: number
  readonly count: number
  readonly reason: Error

  /**
   * The seconds between tries that the node asked for while it answered, and our own draw of the next such wait, in ms
   */
  readonly retryAfter: number
  readonly wait: number
}

/**
 * The nodes at which a lease has failed, and when each may be asked again
 */
export class LeaseFailures {
  private readonly endpoint: Endpoint
  private readonly failures = new RecentMap<NodeId, LeaseFailure>(MAX_REMEMBERED)

  constructor (endpoint: Endpoint) {
    this.endpoint = endpoint
  }

  /**
   * `asked` is the node's `retryAfter`. All the holders of a busy node lose it at once, and at their usual pace their tries would keep it from coming back.
   */
  add (id: NodeId, reason: Error, asked: number): void {
    const { clock, channels, random } = this.endpoint
    const { at, count = 0, retryAfter = asked } = this.failures.get(id) ?? {}

    // a node that has a channel to us, or has just woken us, is up
    const wait = retryAfter > 0 && at !== -Infinity && channels.get(id) == null ? jitter(random, 1000 * retryAfter, 0.5) : 0

    this.failures.set(id, { at: clock.now(), count: count + 1, reason, retryAfter, wait })
  }

  /**
   * A node that fell silent and is heard again has most likely restarted, and need not wait out its turn. Tells whether it was such a one.
   */
  heard (id: NodeId): boolean {
    const failure = this.failures.get(id)

    if (failure == null || failure.reason instanceof CapacityError || failure.reason instanceof LeaseRefusedError) {
      return false
    }

    this.failures.set(id, { ...failure, at: -Infinity, count: 0 })

    return true
  }

  /**
   * We are `desperate` while we have no lease at all
   */
  shunnedUntil (id: NodeId, desperate: boolean): number {
    const failure = this.failures.get(id)
    const longest = failure?.reason instanceof CapacityError ? SHUN.desperateIfFull : SHUN.desperate

    return failure == null ? -Infinity : failure.at + Math.max(failure.wait, Math.min(backOff(SHUN, failure.count - 1), desperate ? longest : Infinity))
  }

  askedToWait (id: NodeId): boolean {
    return (this.failures.get(id)?.retryAfter ?? 0) > 0
  }

  delete (id: NodeId): void {
    this.failures.delete(id)
  }

  clear (): void {
    this.failures.clear()
  }
}
