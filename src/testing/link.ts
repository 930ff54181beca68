import { checkOptions, flag, integer, number, optional } from '../base/index.ts'
import type { Link, LinkInit, LinkStats } from './api/link.ts'
import type { Flight } from './packet.ts'
import type { World } from './world.ts'
import type { Checked } from '../base/index.ts'

const RULES = {
  delay: number(0),
  jitter: number(0),
  loss: number(0, 0, 1),
  reorder: number(0, 0, 1),
  reorderDelay: number(10),
  duplicate: number(0, 0, 1),
  mtu: integer(1500, 68, 65_536),
  fragment: flag(false),
  bandwidth: number(Infinity, 1),
  queue: optional(number(0)),
  policer: number(Infinity, 1),
  policerBurst: number(30_000, 1),
  hold: number(0),
  holdPeriod: number(100, 1)
}

const DEFAULTS = checkOptions('link', {}, RULES)
const DEFAULT_QUEUE_TIME = 100
const MIN_QUEUE = 16 * 1500

/**
 * One direction of a link: a policer's bucket, a queue, and the order of what left it
 */
export class Lane {
  busyUntil = 0
  lastArrival = 0
  tokens = Infinity
  filledAt = 0
}

function noStats (): LinkStats {
  return { packets: 0, bytes: 0, lost: 0, overflowed: 0, policed: 0, oversized: 0, totalQueueDelay: 0, peakQueueDelay: 0 }
}

export class SimulatedLink implements Link {
  settings: Checked<typeof RULES>
  stats = noStats()
  isCut = false
  private readonly world: World
  private busyUntil = 0

  constructor (world: World, init?: LinkInit) {
    this.world = world
    this.settings = init === undefined ? DEFAULTS : checkOptions('link', init, RULES)
  }

  get queueDelay (): number {
    return Math.max(0, this.busyUntil - this.world.scheduler.now())
  }

  /**
   * Whether it matters in which order packets from different senders reach this link
   */
  get queues (): boolean {
    return this.settings.bandwidth !== Infinity || this.settings.policer !== Infinity || this.settings.jitter > 0
  }

  set (changes: LinkInit): void {
    this.settings = checkOptions('link', { ...this.settings, ...changes }, RULES)
  }

  cut (): void {
    this.isCut = true
  }

  restore (): void {
    this.isCut = false
  }

  resetStats (): void {
    this.stats = noStats()
  }

  /**
   * Moves `flight.due` on to when it leaves the far end, or drops it and returns false
   */
  carry (flight: Flight, lane: Lane): boolean {
    const { settings, stats, world: { chance } } = this

    if (this.isCut) {
      return flight.end('link-cut')
    }

    if (flight.size > settings.mtu) {
      stats.oversized++

      if (!settings.fragment) {
        return flight.end('too-big')
      }
    }

    if (settings.policer !== Infinity && !this.conforms(flight, lane)) {
      stats.policed++
      return flight.end('policed')
    }

    if (settings.bandwidth !== Infinity && !this.enqueue(flight, lane)) {
      stats.overflowed++
      return flight.end('queue-full')
    }

    // a datagram is lost with any one of its fragments
    if (settings.loss > 0 && chance.chance(1 - (1 - settings.loss) ** Math.ceil(flight.size / settings.mtu))) {
      stats.lost++
      return flight.end('lost')
    }

    if (settings.hold > 0) {
      flight.due = Math.max(flight.due, Math.floor(flight.due / settings.holdPeriod) * settings.holdPeriod + settings.hold)
    }

    flight.due += settings.delay

    if (settings.jitter > 0) {
      flight.due = lane.lastArrival = Math.max(lane.lastArrival, flight.due + chance.fraction() * settings.jitter)
    }

    if (chance.chance(settings.reorder)) {
      flight.due += chance.fraction() * settings.reorderDelay
    }

    if (chance.chance(settings.duplicate)) {
      flight.copies++
    }

    stats.packets++
    stats.bytes += flight.size

    return true
  }

  private conforms (flight: Flight, lane: Lane): boolean {
    const { policer, policerBurst } = this.settings
    const now = Math.max(lane.filledAt, flight.due)

    lane.tokens = Math.min(policerBurst, lane.tokens + (now - lane.filledAt) * policer / 8000)
    lane.filledAt = now

    if (lane.tokens < flight.size) {
      return false
    }

    lane.tokens -= flight.size

    return true
  }

  private enqueue (flight: Flight, lane: Lane): boolean {
    const bytesPerMs = this.settings.bandwidth / 8000
    const capacity = this.settings.queue ?? Math.max(MIN_QUEUE, DEFAULT_QUEUE_TIME * bytesPerMs)
    const wait = Math.max(0, lane.busyUntil - flight.due)

    if (wait * bytesPerMs > capacity) {
      return false
    }

    flight.due = lane.busyUntil = flight.due + wait + flight.size / bytesPerMs
    this.busyUntil = Math.max(this.busyUntil, lane.busyUntil)
    this.stats.totalQueueDelay += wait
    this.stats.peakQueueDelay = Math.max(this.stats.peakQueueDelay, wait)

    return true
  }
}
