import type { ReceiveBufferInit } from './api/devices.ts'
import type { Clock, Timer } from '../base/index.ts'
import type { SocketEvents } from '../platform/interface.ts'
import type { Address } from '../wire/index.ts'

/**
 * Holds one socket's packets until its process next reads. Without a limit it holds none.
 */
export class ReceiveBuffer {
  private readonly clock: Clock
  private readonly events: SocketEvents
  private readonly limit?: Required<ReceiveBufferInit>
  private waiting: Array<[packet: Uint8Array, from: Address]> = []
  private bytes = 0
  private timer?: Timer

  constructor (clock: Clock, events: SocketEvents, limit?: Required<ReceiveBufferInit>) {
    this.clock = clock
    this.events = events
    this.limit = limit
  }

  fits (length: number): boolean {
    return this.bytes + length <= (this.limit?.size ?? Infinity)
  }

  add (packet: Uint8Array, from: Address): void {
    if (this.limit === undefined) {
      this.events.onPacket(packet, from)
    } else if (this.fits(packet.length)) {
      this.waiting.push([packet, from])
      this.bytes += packet.length
      this.timer ??= this.clock.after(this.limit.readInterval, () => { this.read() })
    }
  }

  close (): void {
    this.timer?.cancel()
    this.waiting.length = 0
  }

  private read (): void {
    const { waiting } = this

    this.timer = undefined
    this.waiting = []
    this.bytes = 0
    waiting.forEach(([packet, from]) => { this.events.onPacket(packet, from) })
  }
}
