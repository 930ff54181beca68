import type { RequestOptions } from './interface.ts'

/**
 * A quick peer can stall too. Callers learn early that it is slow, and only much later that it is silent.
 */
const MIN_LIFETIME = 1_000

/**
 * Retries after the first are spaced out, so that one stall does not use them all up
 */
const MIN_LATER_WAIT = 200

export interface Due {
  readonly slow: boolean
  readonly resend: boolean
  readonly expired: boolean
}

/**
 * When one request is overdue, sent again, and given up
 */
export class RetransmitSchedule {
  resent = 0
  private readonly attempts: number
  private readonly expiresAt: number
  private wait: number
  private nextAt: number

  /**
   * `overdue` is how long an answer should take, and `limit` the longest wait unless the caller sets its own
   */
  constructor (now: number, overdue: number, limit: number, { attempts = 3, timeout }: RequestOptions) {
    this.attempts = attempts
    this.wait = Math.min(overdue, limit / 3)
    this.nextAt = now + this.wait
    this.expiresAt = now + (timeout ?? Math.min(limit, Math.max(MIN_LIFETIME, this.wait * 2 ** Math.max(3, attempts))))
  }

  get wakeAt (): number {
    return Math.min(this.nextAt, this.expiresAt)
  }

  poll (now: number): Due {
    if (now >= this.expiresAt || now < this.nextAt) {
      return { slow: false, resend: false, expired: now >= this.expiresAt }
    }

    const slow = this.resent === 0
    const resend = this.resent + 1 < this.attempts
    this.resent += Number(resend)
    this.wait = Math.max(MIN_LATER_WAIT, 2 * this.wait)
    this.nextAt = this.resent + 1 < this.attempts ? now + this.wait : Infinity

    return { slow, resend, expired: false }
  }
}
