import type { Clock, Timer } from '../base/index.ts'

/**
 * In ms. A turn of the event loop costs a few µs, so one in this time takes nothing from a sender's speed.
 */
const SLICE = 1

/**
 * Makes a loop of calls that never wait for anything give the event loop a turn now and then.
 * It goes by the clock and not by a count, so on virtual time, where calls take none, no call waits.
 */
export class TimeSlice {
  private readonly clock: Clock
  private current?: { endsAt: number, timer: Timer, turned?: PromiseWithResolvers<void> }

  constructor (clock: Clock) {
    this.clock = clock
  }

  /**
   * Returns something to wait for once the slice is used up
   */
  use (): Promise<void> | undefined {
    const now = this.clock.now()
    this.current ??= { endsAt: now + SLICE, timer: this.clock.defer(() => { this.end() }) }

    if (now >= this.current.endsAt) {
      this.current.turned ??= Promise.withResolvers()
    }

    return this.current.turned?.promise
  }

  end (): void {
    this.current?.timer.cancel()
    this.current?.turned?.resolve()
    this.current = undefined
  }
}
