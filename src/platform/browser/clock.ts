import type { Clock, Timer } from '../../base/index.ts'

/**
 * A browser may run a hidden page's timers only once a minute
 */
const MAX_THROTTLE = 60_000

interface Deadline {
  readonly at: number
  callback(): void
}

/**
 * A page's timers are clamped to 4 ms, and to a second or more while it is hidden, but its messages never are.
 * So every callback runs in a message's task, and each packet that arrives runs the timers that are overdue.
 * That also starts no timer from another, which is what Chromium slows to once a minute.
 */
export class PageClock implements Clock {
  readonly maxLateness = MAX_THROTTLE
  private readonly waiting = new Set<Deadline>()
  private readonly due = new Set<Deadline>()
  private channel?: MessageChannel
  private timeout?: ReturnType<typeof setTimeout>
  private armedFor = Infinity

  now (): number {
    return performance.now()
  }

  date (): number {
    return Date.now()
  }

  after (delay: number, callback: () => void): Timer {
    const deadline = { at: this.now() + delay, callback }
    this.waiting.add(deadline)

    if (deadline.at < this.armedFor) {
      this.arm(deadline.at)
    }

    return { cancel: () => { this.cancel(deadline) } }
  }

  defer (callback: () => void): Timer {
    const deadline = { at: this.now(), callback }
    this.enqueue(deadline)

    return { cancel: () => { this.cancel(deadline) } }
  }

  /**
   * For a connection to call at each packet
   */
  catchUp (): void {
    if (this.now() >= this.armedFor) {
      this.expire()
    }
  }

  private cancel (deadline: Deadline): void {
    this.due.delete(deadline)

    if (this.waiting.delete(deadline) && this.waiting.size === 0) {
      this.arm(Infinity)
    }
  }

  private arm (at: number): void {
    clearTimeout(this.timeout)
    this.armedFor = at
    this.timeout = at === Infinity ? undefined : setTimeout(() => { this.expire() }, Math.ceil(at - this.now()))
  }

  private expire (): void {
    const now = this.now()
    const expired: Deadline[] = []
    let next = Infinity

    for (const deadline of this.waiting) {
      if (deadline.at <= now) {
        this.waiting.delete(deadline)
        expired.push(deadline)
      } else {
        next = Math.min(next, deadline.at)
      }
    }

    expired.sort((a, b) => a.at - b.at).forEach(deadline => { this.enqueue(deadline) })
    this.arm(next)
  }

  private enqueue (deadline: Deadline): void {
    this.channel ??= new MessageChannel()
    this.channel.port1.onmessage ??= () => { this.runNext() }
    this.due.add(deadline)
    this.channel.port2.postMessage(undefined)
  }

  private runNext (): void {
    const [deadline] = this.due

    try {
      if (this.due.delete(deadline)) {
        deadline.callback()
      }
    } finally {
      // a port with a listener would keep a test runner's process alive
      if (this.due.size === 0 && this.channel != null) {
        this.channel.port1.onmessage = null
      }
    }
  }
}

export const pageClock = new PageClock()
