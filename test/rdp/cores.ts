import { ModelBasedController } from '../../src/rdp/congestion/model-based.ts'
import { Connection } from '../../src/rdp/core/connection.ts'
import { LossRecovery } from '../../src/rdp/core/recovery.ts'
import { SendScheduler } from '../../src/rdp/core/send-scheduler.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { decodeSegment } from '../../src/wire/messages/rdp.ts'
import type { Random } from '../../src/base/random.ts'
import type { ConnectionInit } from '../../src/rdp/core/connection.ts'
import type { Segment } from '../../src/wire/messages/rdp.ts'

export function chance (seed: number): { random: Random, fraction(): number, below(bound: number): number } {
  const { random } = createNetwork({ seed })

  return { random, fraction: () => random.uint32() / 2 ** 32, below: (bound: number) => random.uint32() % bound }
}

export class End {
  readonly core: Connection
  readonly scheduler = new SendScheduler(new LossRecovery(({ rtt }) => new ModelBasedController(rtt), { rtt: 20, maxFrameLength: 1170 }))
  readonly counters = { sent: 0, resent: 0 }
  readonly received: Uint8Array[] = []
  readonly sent: Segment[] = []
  reading = true
  unread = 0

  constructor (localPort: number, remotePort: number, init: Partial<ConnectionInit> = {}) {
    this.core = new Connection({
      localPort,
      remotePort,
      initialSequence: 1000 * localPort,
      receiveWindow: 2 ** 20,
      timeout: 30_000,
      recovery: this.scheduler.recovery,
      counters: this.counters,
      ...init
    }, 0)
  }

  get bytes (): Buffer {
    return Buffer.concat(this.received)
  }

  deadline (): number {
    return Math.min(this.core.deadline(), this.scheduler.deadline())
  }

  poll (now: number, frameLength: number): Uint8Array[] | undefined {
    const { core, scheduler } = this

    if (core.state === 'closed') {
      scheduler.remove(core.sender)
    } else if (core.established) {
      scheduler.offer(core.sender)
    }

    const transmission = core.owesRanges ? undefined : scheduler.next(now, frameLength)

    return transmission === undefined ? core.pollTransmit(now) : core.frame(transmission)
  }
}

/**
 * Two cores and the wire between them. Time jumps to whatever is due next.
 */
export class Cores {
  readonly a: End
  readonly b: End
  now = 0
  frameLength = 1170

  /**
   * The delay of each copy of a segment that arrives
   */
  fate: (segment: Segment, from: End) => number[] = () => [10]
  private wire: Array<{ at: number, to: End, segment: Segment }> = []

  constructor (a: Partial<ConnectionInit> = {}, b: Partial<ConnectionInit> = {}) {
    this.a = new End(1, 2, a)
    this.b = new End(2, 1, b)
    this.a.core.connect()
  }

  open (): this {
    return this.runUntil(() => this.a.core.established && this.b.core.established)
  }

  advance (duration: number): this {
    const end = this.now + duration

    return this.runUntil(() => this.now >= end, end)
  }

  runUntil (done: () => boolean, limit = this.now + 600_000): this {
    for (let steps = 0; ; steps++) {
      this.turn(this.a, this.b)
      this.turn(this.b, this.a)

      if (done()) {
        return this
      }

      if (this.now >= limit || steps > 1e6) {
        throw new Error(`stuck at ${this.now} ms, in ${this.a.core.state} and ${this.b.core.state}`)
      }

      this.now = Math.max(this.now, Math.min(limit, this.a.deadline(), this.b.deadline(), ...this.wire.map(({ at }) => at)))
      this.wire.filter(({ at }) => at <= this.now).forEach(({ to, segment }) => { to.core.handleSegment(segment, this.now) })
      this.wire = this.wire.filter(({ at }) => at > this.now)
    }
  }

  private turn (from: End, to: End): void {
    const { core } = from

    if (from.deadline() <= this.now) {
      from.scheduler.recovery.handleTimeout(this.now)
      core.handleTimeout(this.now)
    }

    for (const chunk of core.receiver.read() ?? []) {
      from.received.push(chunk)
      from.unread += chunk.length
    }

    from.unread = from.reading ? 0 : from.unread
    core.receiver.setUnread(from.unread)

    for (let parts; (parts = from.poll(this.now, this.frameLength)) !== undefined;) {
      const segment = decodeSegment(Uint8Array.from(Buffer.concat(parts)))

      from.sent.push(segment)
      this.wire.push(...this.fate(segment, from).map(delay => ({ at: this.now + delay, to, segment })))
    }
  }
}
