import { drained } from '../rdp/internal.ts'
import type { MessageStream } from '@libp2p/interface'

/**
 * Gives streams turns on a full connection. Stock yamux stops them all and wakes
 * them in a fixed order, so that the first with plenty to send starves the rest.
 * Here each stops only after a frame of its own, and so gets one in every turn.
 */
export class RoundRobin {
  private readonly connection: MessageStream
  private readonly waiting = new Set<MessageStream>()

  constructor (connection: MessageStream) {
    this.connection = connection
  }

  isWaiting (stream: MessageStream): boolean {
    return this.waiting.has(stream)
  }

  wait (stream: MessageStream): void {
    const first = this.waiting.size === 0

    this.waiting.add(stream)

    if (first) {
      // if the connection fails, its streams hear of it another way
      drained(this.connection).then(() => { this.wake() }, () => {})
    }
  }

  private wake (): void {
    const streams = [...this.waiting]

    this.waiting.clear()
    streams.forEach(stream => stream.safeDispatchEvent('drain'))
  }
}
