import { backOff } from '../../base/index.ts'
import type { RttEstimator } from '../../base/index.ts'

/**
 * The path is in doubt after this many unanswered probes, and this many ms
 */
export const STALL_PROBES = 2
export const STALL_TIME = 400

/**
 * The longest round trip that we wait for on a mere suspicion, in ms
 */
const MAX_SUSPECTED_RTT = 8000

/**
 * How long to wait after `failures` unanswered tries. The wait stops growing
 * at 2 s, so that a path that comes back is soon in use again.
 */
export function retryDelay ({ timeout }: RttEstimator, failures: number): number {
  return Math.max(timeout, backOff({ first: timeout, max: 2000 }, failures))
}

/**
 * When to resend a segment because acknowledgements have stopped: the probe time-out of RFC 9002, 6.2
 */
export class ProbeTimer {
  /**
   * A probe should leave now
   */
  due = false

  private unanswered = 0
  private sentAt = 0
  private waitingSince = 0

  /**
   * How long the last answer that followed a probe took, and the lesser of the last two, since the round trip was last measured
   */
  private lastWait = 0
  private suspectedRtt = 0

  sent (now: number, wasIdle: boolean): void {
    this.sentAt = now
    this.waitingSince = wasIdle ? now : this.waitingSince
  }

  /**
   * A resent segment measures nothing. So if the round trip has outgrown the time-out, and every
   * segment is resent, only a longer wait can bring a new sample (Karn's algorithm: RFC 6298, 5).
   */
  answered (now: number, measured: boolean): void {
    if (measured) {
      this.lastWait = this.suspectedRtt = 0
    } else if (this.unanswered > 0) {
      this.suspectedRtt = Math.min(this.lastWait, now - this.waitingSince, MAX_SUSPECTED_RTT)
      this.lastWait = now - this.waitingSince
    }

    this.waitingSince = now
    this.unanswered = 0
    this.due = false
  }

  expire (): void {
    this.unanswered++
    this.due = true
  }

  hurry (): void {
    this.due ||= this.unanswered > 0
  }

  deadline (rtt: RttEstimator): number {
    return this.due ? Infinity : Math.max(this.sentAt, this.waitingSince) + Math.max(retryDelay(rtt, this.unanswered), 1.25 * this.suspectedRtt)
  }

  isStalled (now: number): boolean {
    return this.unanswered >= STALL_PROBES && now - this.waitingSince >= STALL_TIME
  }
}
