import { IPV4ONLY_HOSTS, IPV4ONLY_NAME } from '../wire/index.ts'
import { SeededRandom } from './seeded-random.ts'
import type { Host } from './api/devices.ts'
import type { Fate, Packet } from './api/network.ts'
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
  readonly dns = new Map<string, string[]>([['localhost', ['127.0.0.1', '::1']], [IPV4ONLY_NAME, [...IPV4ONLY_HOSTS]]])
  readonly taps = new Set<(packet: Packet) => void>()
  readonly filters = new Set<(packet: Packet) => boolean>()
  readonly tracers = new Set<(packet: Packet, fate: Fate) => void>()
  readonly partitions = new Set<(a: Host, b: Host) => boolean>()

  constructor (scheduler: Scheduler, crypto: CryptoBackend, seed: number) {
    this.scheduler = scheduler
    this.crypto = crypto
    this.seeds = new SeededRandom(seed)
    this.chance = this.seeds.fork()
  }

  separates (a: Host | undefined, b: Host): boolean {
    return this.partitions.size > 0 && a !== undefined && [...this.partitions].some(separates => separates(a, b))
  }
}
