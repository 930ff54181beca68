export interface Timer {
  cancel(): void
}

/**
 * The only source of time, so that the simulator can replace it
 */
export interface Clock {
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
 * it may be set for every packet.
 */
export class Alarm {
  private readonly clock: Clock
  private readonly ring: () => void
  private deadline = Infinity
  private armedFor = Infinity
  private timer?: Timer

  constructor (clock: Clock, ring: () => void) {
    this.clock = clock
    this.ring = ring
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
    this.timer = this.deadline === Infinity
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

/**
 * Settles as `promise` does, or rejects with the signal's reason if that comes first
 */
export async function abortable<T> (promise: Promise<T>, signal?: AbortSignal): Promise<T> {
  if (signal == null) {
    return promise
  }

  return new Promise<T>((resolve, reject) => {
    const abort = (): void => { reject(signal.reason) }

    signal.addEventListener('abort', abort, { once: true })
    promise.then(resolve, reject).finally(() => { signal.removeEventListener('abort', abort) })

    if (signal.aborted) {
      abort()
    }
  })
}

/**
 * Waits for `promise`, but for no longer than `timeout`: the result is then `undefined`
 */
export async function within<T> (clock: Clock, timeout: number, promise: Promise<T>, signal?: AbortSignal): Promise<T | undefined> {
  let timer: Timer | undefined

  try {
    return await abortable(new Promise<T | undefined>((resolve, reject) => {
      timer = clock.after(timeout, () => { resolve(undefined) })
      promise.then(resolve, reject)
    }), signal)
  } finally {
    timer?.cancel()
  }
}

export async function sleep (clock: Clock, delay: number, signal?: AbortSignal): Promise<void> {
  await within(clock, delay, new Promise<never>(() => {}), signal)
}
