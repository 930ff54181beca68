import { below, jitter } from '../base/index.ts'
import { MAX_AGE } from '../wire/index.ts'
import type { Random } from '../base/index.ts'

/**
 * A member announces itself if it sees fewer announcers than the first, and stops if the second number rank before it
 */
const MIN_ANNOUNCERS = 8
const MAX_ANNOUNCERS = 12

/**
 * How often a member that does not announce checks that enough others do
 */
const READ_INTERVAL = 600_000

/**
 * After this long with no word of an announcer, and up to half as long again, a member takes itself to be cut off
 */
const CUT_OFF_AFTER = 120_000

/**
 * The same, for a member that has no link
 */
const ALONE_FOR = 3000

/**
 * Added to word of an announcer at each hop, so that time on the wire cannot keep it young as it goes round
 */
const HOP_AGE = 2000

/**
 * What the rest of the mesh knows
 */
export interface Outlook {
  readonly links: number

  /**
   * The other announcers that are not in doubt, and how many of them rank before us
   */
  readonly announcers: number
  readonly seniors: number
  readonly linkedToSenior: boolean
}

/**
 * Decides when a member announces itself, so that a few do in each connected part of a topic, however large it is
 */
export class Announcing {
  active = false

  /**
   * The DHT has been read since we began to announce, or we began because of what it showed
   */
  informed = false
  private listed = false
  private justRead = false
  private heardAt = -Infinity
  private aloneSince = Infinity

  /**
   * Those that a read has shown get some time to answer
   */
  private graceEnds = 0

  /**
   * Infinity while a read is under way
   */
  private readAt = 0
  private readonly patience: number
  private readonly random: Random

  constructor (random: Random) {
    this.random = random
    this.patience = CUT_OFF_AFTER + below(random, CUT_OFF_AFTER / 2)
  }

  /**
   * The seconds since we last had word, passed from link to link, of a member whose announcement stands
   */
  age (now: number): number {
    return this.active && this.listed ? 0 : Math.min(Math.ceil((now - this.heardAt) / 1000), MAX_AGE)
  }

  handleAge (age: number, now: number): void {
    this.heardAt = Math.max(this.heardAt, now - age * 1000 - HOP_AGE)
  }

  handleListing (hasUs: boolean, now: number): void {
    this.listed = hasUs
    this.informed = this.justRead = true
    this.graceEnds = now + ALONE_FOR
    this.readAt = now + jitter(this.random, READ_INTERVAL)
  }

  /**
   * An announcer keeps trying to read
   */
  handleReadFailure (): void {
    this.begin()
  }

  /**
   * Updates `active`, and tells whether to read the DHT now
   */
  poll ({ links, announcers, seniors, linkedToSenior }: Outlook, now: number): boolean {
    const { justRead } = this
    const vacancy = announcers < MIN_ANNOUNCERS

    this.justRead = false
    this.aloneSince = links > 0 ? Infinity : Math.min(this.aloneSince, now)

    if (this.active) {
      // junk can make the list look long, so we leave only a live announcer behind
      if (this.informed && seniors >= MAX_ANNOUNCERS && linkedToSenior) {
        this.active = false
        this.heardAt = now
      }
    } else if (justRead && vacancy) {
      this.active = true
    } else if (this.readAt !== Infinity && (vacancy || now >= this.readAt)) {
      this.readAt = Infinity

      return true
    } else if (now >= this.cutOffAt()) {
      this.begin()
    }

    return false
  }

  deadline (): number {
    return this.active ? Infinity : Math.min(this.readAt, this.cutOffAt())
  }

  private cutOffAt (): number {
    return this.readAt === Infinity ? Infinity : Math.max(this.graceEnds, Math.min(this.heardAt + this.patience, this.aloneSince + ALONE_FOR))
  }

  private begin (): void {
    this.active = true
    this.informed = this.listed = false
  }
}
