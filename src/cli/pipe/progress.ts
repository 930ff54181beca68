import { TIME_UNITS, WIDTH, formatBytes, formatDuration } from '../text.ts'
import type { Clock, Timer } from '../../base/index.ts'

const FIRST_SHOWN = 1_000
const INTERVAL = 500
const CLEAR_LINE = '\r\x1b[K'

/**
 * Less than this is a conversation, not a transfer
 */
const LEAST_BYTES = 65_536

/**
 * The time left is reckoned by the speed over this many updates
 */
const SAMPLES = 20

export interface ProgressInit {
  clock: Clock
  terminal: { columns?: number, write(text: string): unknown }

  /**
   * What each direction will come to, or 0 where that is not known
   */
  sizes: { sent: number, received: number }
  path(): string | undefined
}

/**
 * One line on a terminal, rewritten in place while a long transfer runs
 */
export class Progress {
  sent = 0
  received = 0
  private readonly clock: Clock
  private readonly init: ProgressInit
  private readonly startedAt: number
  private last: { at: number, bytes: number }
  private recent: Array<{ at: number, sent: number, received: number }>
  private timer?: Timer
  private shown = false

  constructor (init: ProgressInit) {
    this.init = init
    this.clock = init.clock
    this.startedAt = init.clock.now()
    this.last = { at: this.startedAt, bytes: 0 }
    this.recent = [{ at: this.startedAt, sent: 0, received: 0 }]
  }

  start (): void {
    this.timer = this.clock.after(FIRST_SHOWN, this.update)
  }

  stop (): void {
    this.timer?.cancel()

    if (this.shown) {
      this.init.terminal.write(CLEAR_LINE)
      this.shown = false
    }
  }

  /**
   * Leaves the totals and the mean speed in the line's place
   */
  finish (): void {
    const elapsed = this.clock.now() - this.startedAt

    if (this.shown) {
      this.init.terminal.write(`${CLEAR_LINE}${this.amounts()} in ${(elapsed / 1000).toFixed(1)} s, ${speed(this.sent + this.received, elapsed)}\n`)
    }

    this.stop()
  }

  private readonly update = (): void => {
    const now = { at: this.clock.now(), bytes: this.sent + this.received }
    this.recent = [...this.recent, { at: now.at, sent: this.sent, received: this.received }].slice(-SAMPLES)

    if (now.bytes >= LEAST_BYTES) {
      const line = [this.amounts(), ...this.outlook(now.at), speed(now.bytes - this.last.bytes, now.at - this.last.at), this.init.path() ?? 'no path'].join(', ')
      const { columns = 0 } = this.init.terminal

      // a line that wraps cannot be rewritten
      this.init.terminal.write(CLEAR_LINE + line.slice(0, (columns > 0 ? columns : WIDTH) - 1))
      this.shown = true
    }

    this.last = now
    this.timer = this.clock.after(INTERVAL, this.update)
  }

  /**
   * The percentage and the time left, of the directions whose size is known. A file that has outgrown its size has none.
   */
  private outlook (now: number): string[] {
    const { init: { sizes }, recent: [earlier] } = this
    const known = (['sent', 'received'] as const).filter(direction => sizes[direction] > 0 && this[direction] <= sizes[direction])
    const [total, done, before] = [sizes, this, earlier].map(bytes => known.reduce((sum, direction) => sum + bytes[direction], 0))
    const left = (total - done) * (now - earlier.at) / (done - before)

    return done === total ? [] : [`${Math.floor(100 * done / total)}%`, ...left < 100 * TIME_UNITS.d ? [`${roughly(left)} left`] : []]
  }

  private amounts (): string {
    return Object.entries({ sent: this.sent, received: this.received }).filter(([, bytes]) => bytes > 0).map(([verb, bytes]) => `${verb} ${formatBytes(bytes)}`).join(', ')
  }
}

function speed (bytes: number, elapsed: number): string {
  return `${formatBytes(1000 * bytes / elapsed)}/s`
}

/**
 * Rounded up to its two largest units
 */
function roughly (duration: number): string {
  const { d, h, m, s } = TIME_UNITS
  const step = [[d, h], [h, m]].find(([unit]) => duration > unit)?.[1] ?? s

  return formatDuration(Math.ceil(duration / step) * step)
}
