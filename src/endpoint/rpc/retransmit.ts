import { backOff } from '../../base/index.ts'
import type { RequestOptions } from './interface.ts'
import type { Backoff } from '../../base/index.ts'

export const DEFAULT_REQUEST_TIMEOUT = 3_000

/**
 * A quick peer can stall too. Callers learn early that it is slow, and only much later that it is silent.
 */
const MIN_LIFETIME = 1_000

/**
 * Retries after the first are spaced out, so that one stall does not use them all up
 */
const MIN_LATER_WAIT = 200

/**
 * The reason for a grace can end at any time
 */
const GRACE_POLL = 250

export interface Waits {
  /**
   * When the caller hears that the peer is slow, if that is before the first retry
   */
  readonly slow: number

  /**
   * The retransmission time-out
   */
  readonly timeout: number

  /**
   * The longest wait in all, unless the caller sets its own
   */
  readonly limit: number
}

export interface Due {
  readonly slow: boolean
  readonly resend: boolean
  readonly expired: boolean
}

/**
 * When one request is overdue, sent again, and given up
 */
export class RetransmitSchedule {
  readonly startedAt: number
  resent = 0
  private readonly attempts: number
  private readonly laterWait: Backoff
  private expiresAt: number
  private slowAt: number
  private resendAt: number

  constructor (now: number, { slow, timeout: rto, limit }: Waits, { attempts = 3, timeout }: RequestOptions) {
    const wait = Math.min(rto, limit / 3)
    this.attempts = attempts
    this.startedAt = now
    this.laterWait = { first: Math.max(MIN_LATER_WAIT, 2 * wait), max: Infinity }
    this.slowAt = now + Math.min(slow, wait)
    this.resendAt = attempts > 1 ? now + wait : Infinity
    this.expiresAt = now + (timeout ?? Math.max(Math.min(MIN_LIFETIME, limit), backOff({ first: wait, max: limit }, Math.max(3, attempts))))
  }

  get wakeAt (): number {
    return Math.min(this.slowAt, this.resendAt, this.expiresAt)
  }

  /**
   * It is not given up before `graceUntil`, which counts only once its own time is over
   */
  poll (now: number, graceUntil: number): Due {
    if (now >= this.expiresAt) {
      this.expiresAt = Math.min(graceUntil, now + GRACE_POLL)
    }

    const expired = now >= this.expiresAt
    const [slow, resend] = [!expired && now >= this.slowAt, !expired && now >= this.resendAt]

    if (slow) {
      this.slowAt = Infinity
    }

    if (resend) {
      this.resendAt = ++this.resent + 1 < this.attempts ? now + backOff(this.laterWait, this.resent - 1) : Infinity
    }

    return { slow, resend, expired }
  }
}
