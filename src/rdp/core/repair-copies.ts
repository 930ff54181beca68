import { Deque } from '../../base/index.ts'
import type { SentSegment } from './scoreboard.ts'
import type { RttEstimator } from '../../base/index.ts'

/**
 * A lost repair is worth insuring against only if it would hold up this many segments, for a round trip of this many ms
 */
const MIN_BACKLOG = 512
const MIN_RTT = 10

/**
 * For this many round trips after the path had room that we could not fill, it is taken to have room for
 * copies, unless a queue has made the round trip this many times as long
 */
const SPARE_ROUNDS = 8
const QUEUED = 1.5

/**
 * A copy leaves this many ms after its repair, so that one burst of loss seldom takes both
 */
const SPACING = 1

/**
 * Copies are at most this share of what is sent, and this many can be saved up
 */
const MAX_SHARE = 1 / 16
const MAX_SAVED = 256

/**
 * Sends a repair twice while the path has room to spare. The peer's window stands still until its oldest hole is
 * filled, and a window of thousands of segments nearly always has one whose repair is lost too: at 2% loss, it
 * would move once in three round trips, and with copies it moves once in two.
 */
export class RepairCopies {
  private readonly waiting = new Deque<SentSegment>()
  private allowance = 0
  private starvedAt = -Infinity

  /**
   * Takes each segment as it is sent
   */
  handleSent (segment: SentSegment, { smoothed, min }: RttEstimator): void {
    this.allowance = Math.min(MAX_SAVED, this.allowance + MAX_SHARE)
    this.starvedAt = segment.appLimited ? segment.sentAt : this.starvedAt

    const holdsUpMuch = segment.transmissions > 1 && segment.scoreboard.count >= MIN_BACKLOG && min >= MIN_RTT
    const hasRoom = segment.sentAt - this.starvedAt < SPARE_ROUNDS * smoothed && smoothed < QUEUED * min

    if (holdsUpMuch && hasRoom && this.allowance >= 1) {
      this.allowance--
      this.waiting.push(segment)
    }
  }

  /**
   * When the next copy is due
   */
  deadline (): number {
    while (this.waiting.length > 0 && this.waiting.at(0)?.state !== 'flying') {
      this.waiting.shift()
    }

    return (this.waiting.at(0)?.sentAt ?? Infinity) + SPACING
  }

  take (now: number): SentSegment | undefined {
    return now >= this.deadline() ? this.waiting.shift() : undefined
  }
}
