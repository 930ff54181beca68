import { constants } from 'node:os'
import { getSystemErrorName } from 'node:util'
import { Deque } from '../../base/index.ts'
import { formatAddress, split } from '../../wire/index.ts'
import { fitsBacklog } from '../backlog.ts'
import { Batcher } from './batcher.ts'
import type { Handle, SocketAddon } from './addons.ts'
import type { Batch, BatchSender } from './batcher.ts'
import type { Address } from '../../wire/index.ts'
import type { Socket, SocketEvents } from '../interface.ts'

const { EAGAIN, EINVAL, EIO, EMSGSIZE, ENETUNREACH } = constants.errno

/**
 * One for all sockets, so that an idle socket holds no buffer
 */
let shared: Batcher | undefined

/**
 * The addon's socket as the platform's. Throws an error with the system's `code` if it cannot bind.
 */
export class NativeSocket implements Socket, BatchSender {
  readonly native = true
  readonly address: Address
  readonly receiveBufferSize: number
  private readonly addon: SocketAddon
  private readonly handle: Handle
  private readonly events: SocketEvents
  private readonly batcher = shared ??= new Batcher()
  private readonly backlog = new Deque<{ batch: Batch, readonly length: number }>()
  private backlogBytes = 0
  private segments = true
  private closed = false

  constructor (addon: SocketAddon, address: Address, events: SocketEvents, bufferSize: number) {
    const opened = addon.open(address.host, address.port, bufferSize, this.receive.bind(this), this.drain.bind(this))

    if (typeof opened === 'number') {
      const code = getSystemErrorName(opened)

      throw Object.assign(new Error(`bind ${code} ${formatAddress(address)}`), { code, errno: opened, syscall: 'bind' })
    }

    this.addon = addon
    this.handle = opened.handle
    this.events = events
    this.address = { host: address.host, port: opened.port }
    this.receiveBufferSize = opened.receiveBufferSize
  }

  reserve (length: number): Uint8Array {
    return this.batcher.reserve(length)
  }

  flush (): void {
    this.batcher.flush()
  }

  send (packet: Uint8Array, to: Address, ttl?: number, from?: string): void {
    if (ttl != null || !this.batcher.add(this, packet, to, from)) {
      // it must not overtake those that wait in a run
      this.batcher.flush()
      this.transmit({ bytes: packet, segmentSize: packet.length, to, from, ttl, dontFragment: false })
    }
  }

  transmit (batch: Batch): void {
    const unsent = this.backlog.length > 0 ? batch : this.attempt(batch)

    if (unsent == null) {
      return
    }

    const { length } = unsent.bytes

    if (!fitsBacklog(this.backlog.length + 1, this.backlogBytes + length)) {
      this.events.onError('ENOBUFS')
    } else {
      this.backlogBytes += length
      this.backlog.push({ batch: { ...unsent, bytes: new Uint8Array(unsent.bytes) }, length })
    }
  }

  async close (): Promise<void> {
    this.batcher.flush()
    this.drain()
    this.closed = true
    this.addon.close(this.handle)
  }

  private receive (bytes: Uint8Array, segmentSize: number, host: string, port: number, local: string): void {
    const from = { host, port }

    if (segmentSize >= bytes.length) {
      this.events.onPacket(bytes, from, local)
      return
    }

    const { buffer, byteOffset, length } = bytes

    for (let at = 0; at < length && !this.closed; at += segmentSize) {
      this.events.onPacket(new Uint8Array(buffer, byteOffset + at, Math.min(segmentSize, length - at)), from, local)
    }
  }

  private drain (): void {
    for (let first = this.backlog.at(0); first != null; first = this.backlog.at(0)) {
      const unsent = this.attempt(first.batch)

      if (unsent != null) {
        first.batch = unsent

        return
      }

      this.backlog.shift()
      this.backlogBytes -= first.length
    }
  }

  /**
   * Returns the part that the kernel had no room for
   */
  private attempt (batch: Batch): Batch | undefined {
    const { bytes, segmentSize, to, from, ttl, dontFragment } = batch
    const several = bytes.length > segmentSize
    const error = several && !this.segments ? EIO : -this.addon.send(this.handle, bytes, segmentSize, to.host, to.port, from, ttl, dontFragment)

    if (error === 0 || error === EAGAIN) {
      return error === 0 ? undefined : batch
    }

    // EIO comes from a device that cannot segment, and the others from a link narrower than a segment
    if (several && (error === EIO || error === EINVAL || error === EMSGSIZE)) {
      this.segments &&= error !== EIO
      const refused = split(bytes, segmentSize).findIndex(packet => this.attempt({ ...batch, bytes: packet }) != null)

      return refused < 0 ? undefined : { ...batch, bytes: bytes.subarray(refused * segmentSize) }
    }

    // the host no longer has that address
    if (from != null && (error === EINVAL || error === ENETUNREACH)) {
      return this.attempt({ ...batch, from: undefined })
    }

    this.events.onError(getSystemErrorName(-error))
  }
}
