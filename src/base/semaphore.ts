import { Deque } from './deque.ts'
import { CapacityError } from './errors.ts'

/**
 * Lets a few callers in at a time, in order. Unlike the queue in
 * `@libp2p/utils` it sets no timer, and its cost does not grow with its length.
 */
export class Semaphore {
  private readonly name: string
  private readonly maxWaiting: number
  private readonly limit: number
  private readonly waiting = new Deque<() => void>()
  private running = 0

  constructor (name: string, limit: number, maxWaiting: number) {
    this.name = name
    this.limit = limit
    this.maxWaiting = maxWaiting
  }

  get size (): number {
    return this.running + this.waiting.length
  }

  get full (): boolean {
    return this.running >= this.limit && this.waiting.length >= this.maxWaiting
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

    await new Promise<void>(resolve => { this.waiting.push(resolve) })
  }

  release (): void {
    const next = this.waiting.shift()
    this.running -= Number(next == null)
    next?.()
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
