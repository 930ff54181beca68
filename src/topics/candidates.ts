import { RecentMap, backOff, below, jitter } from '../base/index.ts'
import type { Random } from '../base/index.ts'
import type { NodeId } from '../wire/index.ts'

/**
 * How long an announcement lives
 */
export const ANNOUNCEMENT_TTL = 120_000

const MAX_REFERRED = 32

/**
 * Enough to remember every publisher of a key that is full of junk
 */
const MAX_REMEMBERED = 4096

const RETRY = { first: 1000, max: 120_000 }
const RETRY_WHEN_FULL = 30_000

interface Setback {
  readonly failures: number
  readonly at: number
  readonly retryAt: number
}

/**
 * The peers that we could ask for a link, and how they have let us down
 */
export class Candidates {
  /**
   * The other announcers, as the DHT last showed them
   */
  listed: NodeId[] = []

  /**
   * Neighbours of the members that we have asked, the latest last
   */
  private referred: NodeId[] = []
  private readonly setbacks = new RecentMap<NodeId, Setback>(MAX_REMEMBERED)
  private readonly random: Random

  constructor (random: Random) {
    this.random = random
  }

  refer (peers: NodeId[]): void {
    this.referred = [...this.referred.filter(peer => !peers.includes(peer)), ...peers].slice(-MAX_REFERRED)
  }

  noteFailure (peer: NodeId, now: number): void {
    const failures = this.failuresOf(peer)

    // an announcement ends by itself, but a referral would be tried for ever
    this.referred = this.referred.filter(other => other !== peer)
    this.setbacks.set(peer, { failures: failures + 1, at: now, retryAt: now + jitter(this.random, backOff(RETRY, failures)) })
  }

  noteFull (peer: NodeId, now: number): void {
    this.setbacks.set(peer, { failures: 0, at: now, retryAt: now + jitter(this.random, RETRY_WHEN_FULL) })
  }

  forgive (peer: NodeId): void {
    this.setbacks.delete(peer)
  }

  forgiveAll (): void {
    this.setbacks.clear()
  }

  failuresOf (peer: NodeId): number {
    return this.setbacks.get(peer)?.failures ?? 0
  }

  /**
   * Whether its announcement may have outlived it
   */
  inDoubt (peer: NodeId, now: number): boolean {
    const setback = this.setbacks.get(peer)

    return setback != null && setback.failures > 0 && now < setback.at + ANNOUNCEMENT_TTL
  }

  /**
   * Those of `peers` that may be asked now and have failed least, in the same order
   */
  best (peers: NodeId[], now: number): NodeId[] {
    const due = peers.filter(peer => (this.setbacks.get(peer)?.retryAt ?? now) <= now)
    const fewest = Math.min(...due.map(peer => this.failuresOf(peer)))

    return due.filter(peer => this.failuresOf(peer) === fewest)
  }

  /**
   * Following the latest referral is a random walk, which leads away from the few announcers to members that have room.
   * Each source gets its turns, so that junk in one cannot crowd out the other.
   */
  pick (isFree: (peer: NodeId) => boolean, now: number): NodeId | undefined {
    const listed = this.best(this.listed.filter(isFree), now)
    const referred = this.best(this.referred.filter(isFree), now).at(-1)

    return listed.length > 0 && (referred == null || below(this.random, 4) === 0) ? listed[below(this.random, listed.length)] : referred
  }

  retryTimes (): number[] {
    return [...this.listed, ...this.referred].map(peer => this.setbacks.get(peer)?.retryAt ?? Infinity)
  }
}
