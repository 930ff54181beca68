import { Task } from './event-queue.ts'
import type { Scheduler } from './scheduler.ts'
import type { Clock, Timer } from '../base/index.ts'

/**
 * A smaller delay could vanish when added to a large time, and its owner would ask again for ever
 */
const RESOLUTION = 0.001

class HostTimer extends Task implements Timer {
  private readonly clock: HostClock
  private readonly callback: () => void

  constructor (clock: HostClock, callback: () => void) {
    super()
    this.clock = clock
    this.callback = callback
  }

  fire (): void {
    this.cancel()
    this.callback()
  }

  cancel (): void {
    this.clock.cancel(this)
  }
}

/**
 * One host's view of time. As on Linux, the monotonic clock stands still while
 * the host is suspended, and the date does not.
 */
export class HostClock implements Clock {
  skew: number
  private readonly scheduler: Scheduler
  private readonly timers = new Set<Task>()
  private slept = 0
  private suspendedAt?: number

  constructor (scheduler: Scheduler, skew = 0) {
    this.scheduler = scheduler
    this.skew = skew
  }

  get pending (): number {
    return this.timers.size
  }

  get suspended (): boolean {
    return this.suspendedAt !== undefined
  }

  now (): number {
    return (this.suspendedAt ?? this.scheduler.now()) - this.slept
  }

  date (): number {
    return Math.floor(this.scheduler.epoch + this.scheduler.now() + this.skew)
  }

  after (delay: number, callback: () => void): Timer {
    const timer = new HostTimer(this, callback)

    timer.time = (this.suspendedAt ?? this.scheduler.now()) + (delay > 0 ? Math.max(delay, RESOLUTION) : 0)
    this.timers.add(timer)

    if (this.suspendedAt === undefined) {
      this.scheduler.add(timer, timer.time)
    }

    return timer
  }

  defer (callback: () => void): Timer {
    return this.after(0, callback)
  }

  cancel (timer: Task): void {
    this.timers.delete(timer)
    this.scheduler.remove(timer)
  }

  suspend (): void {
    this.suspendedAt ??= this.scheduler.now()
    this.timers.forEach(timer => { this.scheduler.remove(timer) })
  }

  resume (): void {
    if (this.suspendedAt === undefined) {
      return
    }

    const duration = this.scheduler.now() - this.suspendedAt

    this.suspendedAt = undefined
    this.slept += duration
    this.timers.forEach(timer => { this.scheduler.add(timer, timer.time + duration) })
  }
}
