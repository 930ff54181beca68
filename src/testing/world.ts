import { SimulatedLink } from './link.ts'
import { SeededRandom } from './seeded-random.ts'
import type { Fate, Host, LinkInit, Packet } from './interface.ts'
import type { Flight } from './packet.ts'
import type { Scheduler } from './scheduler.ts'
import type { CryptoBackend } from '../crypto/backend.ts'

/**
 * What all parts of one simulated network share
 */
export class World {
  readonly scheduler: Scheduler
  readonly crypto: CryptoBackend

  /**
   * Forked for each host
   */
  readonly seeds: SeededRandom

  /**
   * What links and NATs draw from
   */
  readonly chance: SeededRandom
  readonly core: SimulatedLink
  readonly dns = new Map<string, string[]>([['localhost', ['127.0.0.1', '::1']]])
  readonly taps = new Set<(packet: Packet) => void>()
  readonly filters = new Set<(packet: Packet) => boolean>()
  readonly tracers = new Set<(packet: Packet, fate: Fate) => void>()
  readonly partitions = new Set<(a: Host, b: Host) => boolean>()

  constructor (scheduler: Scheduler, crypto: CryptoBackend, seed: number, core: LinkInit) {
    this.scheduler = scheduler
    this.crypto = crypto
    this.seeds = new SeededRandom(seed)
    this.chance = this.seeds.fork()
    this.core = new SimulatedLink(this, core)
  }

  /**
   * Shows a packet that is being sent to the taps, and tells whether the filters let it go
   */
  admit (flight: Flight): boolean {
    if (this.taps.size === 0 && this.filters.size === 0) {
      return true
    }

    const packet = flight.snapshot()

    this.taps.forEach(tap => { tap(packet) })

    return [...this.filters].every(keep => keep(packet)) || flight.drop('filtered')
  }

  separates (a: Host | undefined, b: Host): boolean {
    return this.partitions.size > 0 && a !== undefined && [...this.partitions].some(separates => separates(a, b))
  }

  finish (flight: Flight, fate: Fate): void {
    for (const tracer of this.tracers) {
      tracer(flight.snapshot(), fate)
    }
  }
}
