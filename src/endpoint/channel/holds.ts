import { scopeOf } from '../../wire/index.ts'
import type { HoldOptions } from './interface.ts'
import type { Path } from './path/paths.ts'

/**
 * Inside the 30 s after which the most forgetful NATs drop a mapping
 */
export const KEEP_ALIVE = 20_000
export const IDLE_TIMEOUT = 120_000

const LAPSE_AFTER = 25_000
const MIN_PATIENCE = 500

/**
 * How long a path may leave traffic unanswered before it is in doubt
 */
export function patienceWith ({ rtt }: Path): number {
  return Math.max(MIN_PATIENCE, 3 * rtt)
}

/**
 * Who needs a channel, and so when its path is due for a check and when it may close
 */
export class ChannelHolds {
  /**
   * When we first sent something since we last heard from the path in use
   */
  waitingSince = Infinity

  /**
   * When a check is due because our own network has changed. It stands until that check has ended.
   */
  doubtedAt = Infinity
  private holds: Array<Required<HoldOptions>> = []

  /**
   * The shortest that any hold asks for
   */
  private keepAlive = Infinity

  get held (): boolean {
    return this.holds.length > 0
  }

  get wantsRepair (): boolean {
    return this.holds.some(hold => hold.repair)
  }

  hold ({ keepAlive = KEEP_ALIVE, repair = true }: HoldOptions = {}): () => void {
    const hold = { keepAlive, repair }
    this.setHolds([...this.holds, hold])

    return () => { this.setHolds(this.holds.filter(other => other !== hold)) }
  }

  /**
   * Those who hold a channel have said how long its path may be silent
   */
  hasLapsed (path: Path, now: number): boolean {
    return this.doubtedAt < Infinity || (!this.held && now - path.heardAt > LAPSE_AFTER && scopeOf(path.address.host) !== 'loopback')
  }

  closesAt (path: Path): number {
    return this.held ? Infinity : path.heardAt + IDLE_TIMEOUT
  }

  checksAt (path: Path): number {
    return Math.min(this.doubtedAt, this.waitingSince + patienceWith(path), path.heardAt + this.keepAlive)
  }

  private setHolds (holds: Array<Required<HoldOptions>>): void {
    this.holds = holds
    this.keepAlive = holds.reduce((shortest, hold) => Math.min(shortest, hold.keepAlive), Infinity)
  }
}
