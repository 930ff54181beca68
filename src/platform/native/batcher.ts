import { BASE_PACKET_SIZE, MAX_UDP_PAYLOAD, sameAddress } from '../../wire/index.ts'
import type { Address } from '../../wire/index.ts'

/**
 * The kernel's limit for one send: UDP_MAX_SEGMENTS before Linux 6.9
 */
const MAX_BATCH_PACKETS = 64

/**
 * Packets for one address, end to end. All have `segmentSize` bytes, but for the last, which may have fewer.
 */
export interface Batch {
  readonly bytes: Uint8Array
  readonly segmentSize: number
  readonly to: Address
  readonly from?: string
  readonly ttl?: number
  readonly dontFragment: boolean
}

export interface BatchSender {
  /**
   * `batch.bytes` is written over once this returns
   */
  transmit(batch: Batch): void
}

interface OpenBatch {
  readonly sender: BatchSender
  readonly to: Address
  readonly from?: string
  readonly start: number
  readonly segmentSize: number
  count: number
}

/**
 * Gathers each run of packets that can leave in one system call. They are written straight into its buffer, so a
 * stream allocates nothing to send. A run leaves when a packet does not fit it, or the running code returns.
 */
export class Batcher {
  private readonly buffer = new ArrayBuffer(2 ** 16)
  private end = 0
  private run?: OpenBatch
  private reserved?: Uint8Array
  private scheduled = false

  /**
   * Room for the next packet
   */
  reserve (length: number): Uint8Array {
    if (this.run == null || this.end + length > MAX_UDP_PAYLOAD) {
      this.flush()
      this.end = 0
    }

    this.reserved = length > this.buffer.byteLength ? undefined : new Uint8Array(this.buffer, this.end, length)

    return this.reserved ?? new Uint8Array(length)
  }

  /**
   * Takes the packet if it is the one last reserved, and says whether it did
   */
  add (sender: BatchSender, packet: Uint8Array, to: Address, from?: string): boolean {
    if (packet !== this.reserved) {
      return false
    }

    if (this.run == null || this.run.sender !== sender || packet.length > this.run.segmentSize || this.run.from !== from || !sameAddress(this.run.to, to)) {
      this.flush()
      this.run = { sender, to, from, start: this.end, segmentSize: packet.length, count: 0 }
    }

    this.reserved = undefined
    this.end += packet.length

    if (++this.run.count === MAX_BATCH_PACKETS || packet.length < this.run.segmentSize) {
      this.flush()
    } else if (!this.scheduled) {
      this.scheduled = true
      queueMicrotask(this.flushLater)
    }

    return true
  }

  flush (): void {
    const { run } = this

    if (run != null) {
      const { sender, to, from, start, segmentSize } = run

      this.run = undefined

      // the base size is never probed, so a path that is narrower still must be free to fragment it
      sender.transmit({ bytes: new Uint8Array(this.buffer, start, this.end - start), segmentSize, to, from, dontFragment: segmentSize > BASE_PACKET_SIZE })
    }
  }

  private readonly flushLater = (): void => {
    this.scheduled = false
    this.flush()
  }
}
