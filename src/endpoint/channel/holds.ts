import { scopeOf } from '../../wire/index.ts'
import type { HoldOptions } from './interface.ts'
import type { Path } from './path/paths.ts'

/**
 * For a NAT of which nothing is known, such as the peer's: inside the 30 s after which many drop a mapping
 */
export const KEEP_ALIVE = 20_000

/**
 * However patient the NAT. Keys are replaced only when a packet arrives, so one must do so well within their life.
 */
export const MAX_KEEP_ALIVE = 210_000
export const IDLE_TIMEOUT = 120_000

const LAPSE_AFTER = 25_000
const MIN_PATIENCE = 500

/**
 * How long a path may leave traffic unanswered before it is in doubt
 */
export function patienceWith ({ rtt }: Path): number {
  return Math.max(MIN_PATIENCE, 3 * rtt)
}

interface Hold {
  readonly keepAlive: number
  readonly followsNat: boolean
  readonly repair: boolean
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
  private readonly natInterval: (path: Path) => number
  private holds: Hold[] = []

  /**
   * The shortest that any hold asks for
   */
  private keepAlive = Infinity
  private followsNat = false

  /**
   * `natInterval` tells how often our own NAT needs a packet on a path
   */
  constructor (natInterval: (path: Path) => number) {
    this.natInterval = natInterval
  }

  get held (): boolean {
    return this.holds.length > 0
  }

  get wantsRepair (): boolean {
    return this.holds.some(hold => hold.repair)
  }

  hold ({ keepAlive = KEEP_ALIVE, followsNat = true, repair = true }: HoldOptions = {}): () => void {
    const hold = { keepAlive, followsNat, repair }
    this.setHolds([...this.holds, hold])

    return () => { this.setHolds(this.holds.filter(other => other !== hold)) }
  }

  /**
   * Those who hold a channel have said how long its path may be silent
   */
  hasLapsed (path: Path, now: number): boolean {
    const interval = this.natInterval(path)
    const forgotten = now - path.heardAt > (interval < KEEP_ALIVE ? interval : LAPSE_AFTER)

    return this.doubtedAt < Infinity || (!this.held && forgotten && scopeOf(path.address.host) !== 'loopback')
  }

  closesAt (path: Path): number {
    return this.held ? Infinity : path.heardAt + IDLE_TIMEOUT
  }

  checksAt (path: Path): number {
    const silence = this.followsNat ? Math.min(this.keepAlive, this.natInterval(path)) : this.keepAlive

    return Math.min(this.doubtedAt, this.waitingSince + patienceWith(path), path.heardAt + silence)
  }

  private setHolds (holds: Hold[]): void {
    this.holds = holds
    this.followsNat = holds.some(hold => hold.followsNat)
    this.keepAlive = holds.reduce((shortest, hold) => Math.min(shortest, hold.keepAlive), Infinity)
  }
}
