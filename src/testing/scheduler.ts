import { EventQueue } from './event-queue.ts'
import type { Task } from './event-queue.ts'

/**
 * What `run` waits for cannot happen, or did not happen in time
 */
export class SimulationError extends Error {
  override readonly name = 'SimulationError'
}

export interface Scheduler {
  /**
   * The ms since the network was made
   */
  now(): number

  /**
   * The Unix time, in ms, at which `now()` was 0
   */
  readonly epoch: number
  add(task: Task, time: number): void
  remove(task: Task): void
  run<T>(promise: Promise<T>, limit: number): Promise<T>
  advance(duration: number): Promise<void>
}

function overdue (limit: number): SimulationError {
  return new SimulationError(`the promise given to run() was still pending after ${limit} ms on the network's clock; if it needs longer, pass a larger limit`)
}

/**
 * One call of `run` or `advance`. Time moves only while there is one.
 */
interface Waiter {
  readonly deadline: number

  /**
   * Whether an empty queue means deadlock, as it does for `run`
   */
  readonly needsEvents: boolean
  expire(): void
  fail(err: unknown): void
}

/**
 * Node empties the microtask queue between two immediates, which is what each
 * event needs. With many in flight they share one turn of the event loop.
 */
const IMMEDIATES_IN_FLIGHT = 64

/**
 * Real ms that work outside the simulator, such as a disk read, gets before an empty queue counts as deadlock
 */
const DEADLOCK_GRACE = 250
const MAX_EVENTS_AT_ONE_INSTANT = 1_000_000

/**
 * Jumps from one event to the next, letting promises settle in between
 */
export class VirtualScheduler implements Scheduler {
  readonly epoch = Date.UTC(2030, 0, 1)
  private readonly queue = new EventQueue()
  private waiters: Waiter[] = []
  private time = 0
  private eventsAtThisInstant = 0
  private inFlight = 0
  private grace?: NodeJS.Timeout

  now (): number {
    return this.time
  }

  add (task: Task, time: number): void {
    this.queue.add(task, time)

    if (this.grace !== undefined) {
      this.drive()
    }
  }

  remove (task: Task): void {
    this.queue.remove(task)
  }

  async run<T> (promise: Promise<T>, limit: number): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const waiter = { deadline: this.time + limit, needsEvents: true, expire: () => { reject(overdue(limit)) }, fail: reject }

      this.wait(waiter)
      promise.finally(() => { this.dismiss(waiter) }).then(resolve, reject)
    })
  }

  async advance (duration: number): Promise<void> {
    return new Promise((resolve, reject) => {
      this.wait({ deadline: this.time + duration, needsEvents: false, expire: resolve, fail: reject })
    })
  }

  private wait (waiter: Waiter): void {
    this.waiters.push(waiter)
    this.waiters.sort((a, b) => a.deadline - b.deadline)
    this.drive()
  }

  private dismiss (waiter: Waiter): void {
    this.waiters = this.waiters.filter(other => other !== waiter)
    this.drive()
  }

  private drive (): void {
    clearTimeout(this.grace)
    this.grace = undefined

    for (; this.waiters.length > 0 && this.inFlight < IMMEDIATES_IN_FLIGHT; this.inFlight++) {
      setImmediate(this.turn)
    }
  }

  private readonly turn = (): void => {
    if (this.waiters.length === 0 || this.grace !== undefined) {
      this.inFlight--
      return
    }

    setImmediate(this.turn)

    try {
      this.step(this.waiters[0])
    } catch (err) {
      this.failAll(err)
    }
  }

  private step (waiter: Waiter): void {
    const task = this.queue.first

    if (task !== undefined && task.time <= waiter.deadline) {
      this.moveTo(task.time)
      this.queue.remove(task)
      task.fire()
    } else if (task === undefined && this.waiters.every(other => other.needsEvents)) {
      this.grace = setTimeout(() => {
        this.failAll(new SimulationError(`deadlock at ${this.time} ms: the promise given to run() is pending, but no timer is set and no packet is on its way`))
      }, DEADLOCK_GRACE)
    } else {
      this.moveTo(waiter.deadline)
      this.dismiss(waiter)
      waiter.expire()
    }
  }

  private moveTo (time: number): void {
    if (time > this.time) {
      this.time = time
      this.eventsAtThisInstant = 0
    } else if (++this.eventsAtThisInstant > MAX_EVENTS_AT_ONE_INSTANT) {
      this.eventsAtThisInstant = 0
      throw new SimulationError(`time stands still at ${this.time} ms: over ${MAX_EVENTS_AT_ONE_INSTANT} events in a row had no delay`)
    }
  }

  private failAll (err: unknown): void {
    this.waiters.splice(0).forEach(waiter => { waiter.fail(err) })
    this.drive()
  }
}

const MAX_TIMEOUT = 2 ** 31 - 1

/**
 * Follows the machine's clock, with one system timer for the earliest event
 */
export class RealScheduler implements Scheduler {
  readonly epoch = Date.now()
  private readonly origin = performance.now()
  private readonly queue = new EventQueue()
  private timeout?: NodeJS.Timeout
  private immediate?: NodeJS.Immediate

  now (): number {
    return performance.now() - this.origin
  }

  add (task: Task, time: number): void {
    this.queue.add(task, time)

    if (this.queue.first === task) {
      this.lookSoon()
    }
  }

  remove (task: Task): void {
    if (this.queue.first === task) {
      this.lookSoon()
    }

    this.queue.remove(task)
  }

  async run<T> (promise: Promise<T>, limit: number): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const timeout = setTimeout(() => { reject(overdue(limit)) }, Math.min(limit, MAX_TIMEOUT))

      promise.finally(() => { clearTimeout(timeout) }).then(resolve, reject)
    })
  }

  async advance (duration: number): Promise<void> {
    return new Promise(resolve => {
      this.add({ time: 0, order: 0, index: -1, fire: resolve }, this.now() + duration)
    })
  }

  private lookSoon (): void {
    this.immediate ??= setImmediate(this.look)
  }

  private readonly look = (): void => {
    clearTimeout(this.timeout)
    clearImmediate(this.immediate)
    this.immediate = undefined

    const task = this.queue.first

    if (task === undefined) {
      return
    }

    const wait = task.time - this.now()

    if (wait > 0) {
      this.timeout = setTimeout(this.look, Math.min(wait, MAX_TIMEOUT))
    } else {
      this.remove(task)
      task.fire()
    }
  }
}
