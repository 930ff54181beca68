import { TokenBucket, sleep, within } from '../../base/index.ts'
import type { Clock, Subscribable } from '../../base/index.ts'

/**
 * Under the 50 a second, and burst of 100, that a peer takes from one IP
 */
const RATE = { perSecond: 40, burst: 40 }
const ATTEMPTS = 3
const MIN_WAIT = 250
const MAX_WAIT = 1_000

export interface Trial<Event, T> {
  send(): void

  /**
   * Picks out the event that is waited for
   */
  match(event: Event): T | undefined
  attempts?: number

  /**
   * How many times longer than usual the peer may take
   */
  patience?: number
}

/**
 * The probe's sense of time: how fast it may send, and how long it waits
 */
export class Pace {
  readonly signal?: AbortSignal
  private readonly clock: Clock
  private readonly bucket: TokenBucket
  private wait = MAX_WAIT

  constructor (clock: Clock, signal?: AbortSignal) {
    this.clock = clock
    this.signal = signal
    this.bucket = new TokenBucket(RATE, clock.now())
  }

  calibrate (rtt: number): void {
    this.wait = Math.min(MAX_WAIT, MIN_WAIT + 3 * rtt)
  }

  /**
   * Resolves when one more packet may go
   */
  async turn (): Promise<void> {
    const delay = this.bucket.reserve(this.clock.now())

    if (delay > 0) {
      await sleep(this.clock, delay, this.signal)
    }
  }

  /**
   * Waits for as long as an answer could take
   */
  async rest (): Promise<void> {
    await sleep(this.clock, this.wait, this.signal)
  }

  /**
   * Sends until an event matches, or the attempts run out
   */
  async until<Event, T> (events: Subscribable<[Event]>, { send, match, attempts = ATTEMPTS, patience = 1 }: Trial<Event, T>): Promise<T | undefined> {
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    let result: T | undefined

    const off = events.on(event => {
      try {
        const value = match(event)

        if (value !== undefined) {
          resolve(value)
        }
      } catch (error) {
        reject(error)
      }
    })

    // it may reject while we wait for a turn
    promise.catch(() => {})

    try {
      for (let attempt = 0; attempt < attempts && result === undefined; attempt++) {
        await this.turn()
        send()
        result = await within(this.clock, patience * this.wait, promise, this.signal)
      }

      return result
    } finally {
      off()
    }
  }
}
