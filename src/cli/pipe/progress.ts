import { formatBytes } from '../text.ts'
import type { Clock, Timer } from '../../base/index.ts'

const FIRST_SHOWN = 1_000
const INTERVAL = 500
const CLEAR_LINE = '\r\x1b[K'

/**
 * Less than this is a conversation, not a transfer
 */
const LEAST_BYTES = 65_536

/**
 * One line on a terminal, rewritten in place while a long transfer runs
 */
export class Progress {
  sent = 0
  received = 0
  private readonly clock: Clock
  private readonly path: () => string | undefined
  private readonly startedAt: number
  private last: { at: number, bytes: number }
  private timer?: Timer
  private shown = false

  constructor (clock: Clock, path: () => string | undefined) {
    this.clock = clock
    this.path = path
    this.startedAt = clock.now()
    this.last = { at: this.startedAt, bytes: 0 }
  }

  start (): void {
    this.timer = this.clock.after(FIRST_SHOWN, this.update)
  }

  stop (): void {
    this.timer?.cancel()

    if (this.shown) {
      process.stderr.write(CLEAR_LINE)
      this.shown = false
    }
  }

  /**
   * Leaves the totals and the mean speed in the line's place
   */
  finish (): void {
    const elapsed = this.clock.now() - this.startedAt

    if (this.shown) {
      process.stderr.write(`${CLEAR_LINE}${this.amounts()} in ${(elapsed / 1000).toFixed(1)} s, ${speed(this.sent + this.received, elapsed)}\n`)
    }

    this.stop()
  }

  private readonly update = (): void => {
    const now = { at: this.clock.now(), bytes: this.sent + this.received }

    if (now.bytes >= LEAST_BYTES) {
      const line = `${this.amounts()}, ${speed(now.bytes - this.last.bytes, now.at - this.last.at)}, ${this.path() ?? 'no path'}`
      const { columns } = process.stderr

      // a line that wraps cannot be rewritten
      process.stderr.write(CLEAR_LINE + (columns > 0 ? line.slice(0, columns - 1) : line))
      this.shown = true
    }

    this.last = now
    this.timer = this.clock.after(INTERVAL, this.update)
  }

  private amounts (): string {
    return Object.entries({ sent: this.sent, received: this.received }).filter(([, bytes]) => bytes > 0).map(([verb, bytes]) => `${verb} ${formatBytes(bytes)}`).join(', ')
  }
}

function speed (bytes: number, elapsed: number): string {
  return `${formatBytes(1000 * bytes / elapsed)}/s`
}
