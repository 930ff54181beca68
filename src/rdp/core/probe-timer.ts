import { backOff } from '../../base/index.ts'
import type { RttEstimator } from '../../base/index.ts'

/**
 * The path is in doubt after this many unanswered probes, and this many ms
 */
export const STALL_PROBES = 2
export const STALL_TIME = 400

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

  sent (now: number, wasIdle: boolean): void {
    this.sentAt = now
    this.waitingSince = wasIdle ? now : this.waitingSince
  }

  answered (now: number): void {
    this.waitingSince = now
    this.unanswered = 0
    this.due = false
  }

  expire (): void {
    this.unanswered++
    this.due = true
  }

  deadline (rtt: RttEstimator): number {
    return this.due ? Infinity : Math.max(this.sentAt, this.waitingSince) + retryDelay(rtt, this.unanswered)
  }

  isStalled (now: number): boolean {
    return this.unanswered >= STALL_PROBES && now - this.waitingSince >= STALL_TIME
  }
}
