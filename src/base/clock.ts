export interface Timer {
  cancel(): void
}

/**
 * The only source of time, so that the simulator can replace it
 */
export interface Clock {
  /**
   * By how many ms a timer may be late though the host has not slept
   *
   * @default 0
   */
  readonly maxLateness?: number

  /**
   * Monotonic time in ms, with a fraction
   */
  now(): number

  /**
   * Whole ms since the Unix epoch, by this host's possibly wrong clock
   */
  date(): number

  after(delay: number, callback: () => void): Timer

  /**
   * Calls back once the packets that are already waiting have been handled
   */
  defer(callback: () => void): Timer
}

/**
 * One deadline that its owner keeps moving. Moving it later costs no timer, so
 * it may be set for every packet. Once `signal` aborts, it never rings again.
 */
export class Alarm {
  private readonly clock: Clock
  private readonly ring: () => void
  private readonly signal?: AbortSignal
  private deadline = Infinity
  private armedFor = Infinity
  private timer?: Timer

  constructor (clock: Clock, ring: () => void, signal?: AbortSignal) {
    this.clock = clock
    this.ring = ring
    this.signal = signal
    signal?.addEventListener('abort', () => { this.clear() })
  }

  /**
   * Replaces the deadline; `Infinity` clears it
   */
  set (deadline: number): void {
    this.deadline = deadline

    if (deadline === Infinity || deadline < this.armedFor) {
      this.arm()
    }
  }

  /**
   * Moves the deadline only if this one is earlier
   */
  advance (deadline: number): void {
    if (deadline < this.deadline) {
      this.set(deadline)
    }
  }

  clear (): void {
    this.set(Infinity)
  }

  private arm (): void {
    this.timer?.cancel()
    this.armedFor = this.deadline
    this.timer = this.deadline === Infinity || this.signal?.aborted === true
      ? undefined
      : this.clock.after(Math.max(0, this.deadline - this.clock.now()), () => { this.wake() })
  }

  private wake (): void {
    if (this.clock.now() < this.deadline) {
      this.arm()
      return
    }

    this.clear()
    this.ring()
  }
}
