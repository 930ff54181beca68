import { bisect } from '../../base/bisect.ts'
import { NO_RANGES } from '../../wire/index.ts'
import { compact } from './compact.ts'
import { costOf } from './credit.ts'
import type { Range } from '../../wire/index.ts'

/**
 * How many segments may follow the last one in order
 */
export const MAX_SEGMENTS = 16_384

/**
 * The window starts small and grows by what the reader takes, so a peer that
 * nobody reads from can make us hold only this much
 */
export const INITIAL_WINDOW = 256 * 1024

const MAX_RANGES = 64

/**
 * How many acknowledgements repeat a run after its last change. If all are
 * lost the sender resends, which counts as a change.
 */
const REPEATS = 16

interface Run {
  first: number
  last: number
  changedAt: number
}

/**
 * The inbound half of a connection: puts segments in order, and grants credit
 */
export class Receiver {
  /**
   * The last segment received in order. The peer's SYN is segment 0.
   */
  ack = 0

  /**
   * The peer's FIN, and all before it, has arrived
   */
  ended = false

  readonly maxWindow: number
  private window: number
  private finAt = Infinity
  private ready: Uint8Array[] = []

  private readonly early = new Map<number, Uint8Array>()
  private readonly runs: Run[] = []
  private reports = 0

  /**
   * Credit used by all that has arrived; given back for all that was read; and announced
   */
  private used = 0
  private returned = 0
  private granted = 0

  /**
   * What is in order but unread, in bytes and in credit
   */
  private heldBytes = 0
  private heldCost = 0

  constructor (maxWindow: number) {
    this.maxWindow = maxWindow
    this.window = Math.min(INITIAL_WINDOW, maxWindow)
  }

  get hasGaps (): boolean {
    return this.runs.length > 0
  }

  get highest (): number {
    return this.hasGaps ? this.runs[this.runs.length - 1].last : this.ack
  }

  /**
   * Whether enough credit has come free to be worth a packet of its own
   */
  get owesCredit (): boolean {
    return !this.ended && this.returned + this.window - this.granted >= this.window / 4
  }

  /**
   * Returns false if the segment oversteps what the peer was granted, or its own FIN
   */
  accept (sequence: number, data: Uint8Array, fin: boolean): boolean {
    if (sequence <= this.ack) {
      return true
    }

    if (this.hasGaps && this.early.has(sequence)) {
      this.runs[this.findRun(sequence)].changedAt = this.reports

      return true
    }

    const cost = costOf(data.length)

    if (sequence > Math.min(this.ack + MAX_SEGMENTS, this.finAt) || this.used + cost > this.granted || (fin && sequence < this.highest)) {
      return false
    }

    this.used += cost
    this.finAt = fin ? sequence : this.finAt

    if (sequence === this.ack + 1) {
      this.append(data)
      this.closeGap()
    } else {
      this.early.set(sequence, compact([data])[0])
      this.addToRuns(sequence)
    }

    return true
  }

  /**
   * Hands over what has come in order. It still counts against the window until `setUnread` says otherwise.
   */
  read (): Uint8Array[] | undefined {
    const chunks = this.ready

    if (chunks.length === 0) {
      return undefined
    }

    this.ready = []

    return compact(chunks)
  }

  /**
   * Of all that `read` has handed over, the application has yet to take `unread` bytes
   */
  setUnread (unread: number): void {
    const bytes = this.ready.reduce((sum, chunk) => sum + chunk.length, unread)

    if (bytes < this.heldBytes) {
      const freed = this.heldCost - Math.ceil(this.heldCost * bytes / this.heldBytes)

      this.heldBytes = bytes
      this.heldCost -= freed
      this.returned += freed
      this.window = Math.min(this.maxWindow, this.window + 2 * freed)
    }
  }

  /**
   * The credit to put in a segment that leaves now
   */
  grant (): number {
    this.granted = this.returned + this.window

    return this.granted
  }

  /**
   * The ranges to put in an acknowledgement that leaves now
   */
  report (): readonly Range[] {
    if (!this.hasGaps) {
      return NO_RANGES
    }

    const since = this.reports++ - REPEATS
    let news = this.runs.filter(run => run.changedAt > since)

    if (news.length > MAX_RANGES) {
      news = news.sort((a, b) => b.changedAt - a.changedAt).slice(0, MAX_RANGES)
    }

    return news.map(run => ({ first: run.first - this.ack, last: run.last - this.ack }))
  }

  private append (data: Uint8Array): void {
    this.ack++
    this.ended = this.ack === this.finAt

    if (data.length > 0) {
      this.ready.push(data)
      this.heldBytes += data.length
      this.heldCost += costOf(data.length)
    }
  }

  private closeGap (): void {
    if (!this.hasGaps || this.runs[0].first !== this.ack + 1) {
      return
    }

    this.runs.shift()

    for (let data = this.early.get(this.ack + 1); data !== undefined; data = this.early.get(this.ack + 1)) {
      this.append(data)
      this.early.delete(this.ack)
    }
  }

  /**
   * The index of the first run that ends at or after `sequence`
   */
  private findRun (sequence: number): number {
    return bisect(this.runs, run => run.last < sequence)
  }

  private addToRuns (sequence: number): void {
    const index = this.findRun(sequence - 1)
    const run = this.runs.at(index)

    if (run === undefined || run.first > sequence + 1) {
      this.runs.splice(index, 0, { first: sequence, last: sequence, changedAt: this.reports })
      return
    }

    run.first = Math.min(run.first, sequence)
    run.last = Math.max(run.last, sequence)
    run.changedAt = this.reports

    if (this.runs.at(index + 1)?.first === sequence + 1) {
      run.last = this.runs.splice(index + 1, 1)[0].last
    }
  }
}
