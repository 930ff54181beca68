import { retryDelay } from './probe-timer.ts'
import type { RttEstimator } from '../../base/index.ts'

/**
 * When to ask the peer for a sign of life, which a SYN or a NUL does, and when to stop hoping for one
 */
export class KeepAlive {
  /**
   * A question should leave now
   */
  due = false

  private readonly timeout: number
  private heardAt: number
  private askedAt = -Infinity
  private unanswered = 0
  private blockedSince = Infinity

  constructor (timeout: number, now: number) {
    this.timeout = timeout
    this.heardAt = now
  }

  /**
   * The peer has been silent for longer than a busy or distant one would be
   */
  isStale (now: number): boolean {
    return now - this.heardAt >= this.timeout / 3
  }

  asked (now: number): void {
    this.due = false
    this.askedAt = now
    this.unanswered++
  }

  heard (now: number): void {
    this.heardAt = now
    this.unanswered = 0
  }

  /**
   * The round trip, if an answer that comes now can be to only one question
   */
  sample (now: number): number | undefined {
    return this.unanswered === 1 ? now - this.askedAt : undefined
  }

  /**
   * Asks at once, and forgets how long the waits had grown
   */
  restart (): void {
    this.unanswered = 0
    this.due = true
  }

  setBlocked (blocked: boolean, now: number): void {
    this.blockedSince = blocked ? Math.min(now, this.blockedSince) : Infinity
  }

  askAt (rtt: RttEstimator): number {
    if (this.unanswered > 0) {
      return this.askedAt + retryDelay(rtt, this.unanswered - 1)
    }

    // the credit that would unblock us may have been lost: ask less often the longer the reader has stalled
    const forCredit = this.blockedSince === Infinity ? Infinity : Math.max(rtt.timeout, (this.heardAt - this.blockedSince) / 2)

    return this.heardAt + Math.min(this.timeout / 3, forCredit)
  }

  /**
   * A peer that talks but has acknowledged nothing since `waitingSince` is as good as gone
   */
  giveUpAt (waitingSince: number): number {
    return Math.min(this.heardAt, waitingSince) + this.timeout
  }
}
