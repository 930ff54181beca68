import { backOff } from '../../base/index.ts'
import type { RequestOptions } from './interface.ts'
import type { Backoff } from '../../base/index.ts'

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
  private readonly laterWait: Backoff
  private nextAt: number

  /**
   * `overdue` is how long an answer should take, and `limit` the longest wait unless the caller sets its own
   */
  constructor (now: number, overdue: number, limit: number, { attempts = 3, timeout }: RequestOptions) {
    const wait = Math.min(overdue, limit / 3)
    this.attempts = attempts
    this.laterWait = { first: Math.max(MIN_LATER_WAIT, 2 * wait), max: Infinity }
    this.nextAt = now + wait
    this.expiresAt = now + (timeout ?? Math.max(Math.min(MIN_LIFETIME, limit), backOff({ first: wait, max: limit }, Math.max(3, attempts))))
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
    this.nextAt = this.resent + 1 < this.attempts ? now + backOff(this.laterWait, this.resent - 1) : Infinity

    return { slow, resend, expired: false }
  }
}
