import { CapacityError } from './errors.ts'

interface Waiter {
  admit(): void
  next?: Waiter
}

/**
 * Lets a few callers in at a time, in order. Unlike the queue in
 * `@libp2p/utils` it sets no timer, and its cost does not grow with its length.
 */
export class Semaphore {
  private readonly name: string
  private readonly maxWaiting: number
  private readonly limit: number
  private first?: Waiter
  private last?: Waiter
  private running = 0
  private waiting = 0

  constructor (name: string, limit: number, maxWaiting: number) {
    this.name = name
    this.limit = limit
    this.maxWaiting = maxWaiting
  }

  get size (): number {
    return this.running + this.waiting
  }

  get full (): boolean {
    return this.running >= this.limit && this.waiting >= this.maxWaiting
  }

  /**
   * Resolves when it is the caller's turn, which lasts until `release`
   */
  async acquire (): Promise<void> {
    if (this.full) {
      throw new CapacityError(`${this.maxWaiting} ${this.name} are waiting already`)
    }

    if (this.running < this.limit) {
      this.running++
      return
    }

    await new Promise<void>(resolve => {
      const waiter = { admit: resolve }

      if (this.last != null) {
        this.last.next = waiter
      }

      this.first ??= waiter
      this.last = waiter
      this.waiting++
    })
  }

  release (): void {
    const waiter = this.first

    if (waiter == null) {
      this.running--
      return
    }

    this.first = waiter.next
    this.last = this.first == null ? undefined : this.last
    this.waiting--
    waiter.admit()
  }

  async run<T> (task: () => Promise<T>): Promise<T> {
    await this.acquire()

    try {
      return await task()
    } finally {
      this.release()
    }
  }
}
