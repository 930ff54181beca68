import { BASE_PACKET_SIZE } from '../../../wire/index.ts'

/**
 * Closer than this, another probe costs more than it could gain
 */
const RESOLUTION = 16
const CONFIRM_INTERVAL = 30_000
const RAISE_INTERVAL = 10 * 60_000
const PAUSE_AFTER_FALLBACK = 1_000

/**
 * Looking for a higher ceiling sends nothing. That of a relayed path rises as the path to the proxy is probed.
 */
const CEILING_INTERVAL = 1_000

/**
 * The largest packet that one path carries, found by probing as in RFC 8899.
 * It tries the ceiling first, since most paths carry that, and then bisects.
 */
export class MtuDiscovery {
  /**
   * What the path is taken to carry with no probe
   */
  readonly base: number
  size: number

  /**
   * The smallest size that failed in the bisection under way
   */
  private tooLarge = Infinity
  private confirmAt = Infinity
  private raiseAt = 0

  constructor (base = BASE_PACKET_SIZE) {
    this.base = this.size = base
  }

  isDue (now: number): boolean {
    return now >= this.raiseAt || now >= this.confirmAt
  }

  /**
   * The size to probe now, if any
   */
  next (now: number, ceiling: number): number | undefined {
    // the local link has shrunk, and the system would fragment what no longer fits
    this.size = Math.min(this.size, Math.max(this.base, ceiling))

    if (now >= this.confirmAt) {
      return this.size
    }

    if (now < this.raiseAt) {
      return undefined
    }

    // a proxy passes on anything up to the base size, in fragments if need be, so a probe that small proves nothing
    const floor = Math.max(this.size, BASE_PACKET_SIZE)

    if (this.tooLarge > ceiling && floor < ceiling) {
      return ceiling
    }

    if (Math.min(this.tooLarge, ceiling) - floor > RESOLUTION) {
      return (floor + this.tooLarge) >> 1
    }

    this.raiseAt = now + (this.tooLarge === Infinity ? CEILING_INTERVAL : RAISE_INTERVAL)
    this.tooLarge = Infinity

    return undefined
  }

  passed (size: number, now: number): void {
    this.size = Math.max(this.size, size)
    this.confirmAt = now + CONFIRM_INTERVAL
  }

  failed (size: number, now: number): void {
    if (size <= this.size) {
      this.fallBack(now)
    } else {
      this.tooLarge = size
    }
  }

  fallBack (now: number): void {
    this.size = this.base
    this.tooLarge = this.confirmAt = Infinity
    this.raiseAt = now + PAUSE_AFTER_FALLBACK
  }
}
