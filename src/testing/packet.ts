import { familyOf } from '../wire/index.ts'
import { Task } from './event-queue.ts'
import type { Host } from './api/devices.ts'
import type { Fate, Packet } from './api/network.ts'
import type { World } from './world.ts'
import type { Address } from '../wire/index.ts'

const DEFAULT_TTL = 64
const HEADER_LENGTH = { 4: 20 + 8, 6: 40 + 8 }

/**
 * A place where a packet can wait for the clock to catch up with it
 */
export type Stop = (flight: Flight) => void

/**
 * A packet on its way. Links only add to `due`; it becomes an event just where
 * something depends on the time, so a plain trip costs a single event.
 */
export class Flight extends Task implements Packet {
  readonly data: Uint8Array
  readonly size: number
  readonly sender?: Host
  readonly sentAt: number
  from: Address
  to: Address
  ttl: number
  due: number
  copies = 1
  private readonly world: World
  private next?: Stop

  constructor (world: World, data: Uint8Array, from: Address, to: Address, ttl = DEFAULT_TTL, sender?: Host) {
    super()
    this.world = world
    this.data = data
    this.size = data.byteLength + HEADER_LENGTH[familyOf(to.host)]
    this.sender = sender
    this.sentAt = this.due = world.scheduler.now()
    this.from = from
    this.to = to
    this.ttl = ttl
  }

  /**
   * Goes on with `next` once it is due, and never before the caller has returned
   */
  schedule (next: Stop): void {
    this.next = next
    this.world.scheduler.add(this, this.due)
  }

  /**
   * Goes on with `next` once it is due, which may be at once
   */
  reach (next: Stop): void {
    if (this.due > this.world.scheduler.now()) {
      this.schedule(next)
    } else {
      next(this)
    }
  }

  fire (): void {
    this.next?.(this)
  }

  /**
   * Passes that many routers, or dies on the way and returns false
   */
  hop (routers: number): boolean {
    this.ttl -= routers

    return this.ttl > 0 || this.end('ttl-expired')
  }

  /**
   * Shows itself to the taps as it is sent, and tells whether the filters let it go
   */
  depart (): boolean {
    const { taps, filters } = this.world

    if (taps.size === 0 && filters.size === 0) {
      return true
    }

    const packet = this.snapshot()
    taps.forEach(tap => { tap(packet) })

    return [...filters].every(keep => keep(packet)) || this.end('filtered')
  }

  end (fate: Fate): false {
    this.world.tracers.forEach(tracer => { tracer(this.snapshot(), fate) })

    return false
  }

  /**
   * The packet as it is now, for observers to keep
   */
  private snapshot (): Packet {
    const { data, size, sender, sentAt, from, to, ttl } = this

    return { data, size, sender, sentAt, from, to, ttl }
  }
}
