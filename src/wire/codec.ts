import { ID_LENGTH } from './id.ts'
import type { NodeId } from './id.ts'

export class MalformedPacketError extends Error {
  static name = 'MalformedPacketError'
  name = 'MalformedPacketError'
}

/**
 * The same memory, seen as a `Buffer`
 */
export function asBuffer (bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

/**
 * Reads big-endian fields in order, and throws `MalformedPacketError` past the end
 */
export class Reader {
  readonly buffer: Buffer
  offset = 0

  constructor (bytes: Uint8Array) {
    this.buffer = asBuffer(bytes)
  }

  get remaining (): number {
    return this.buffer.length - this.offset
  }

  /**
   * Steps over `length` bytes and returns where they start
   */
  advance (length: number): number {
    if (length > this.remaining) {
      throw new MalformedPacketError(`a field of ${length} bytes starts ${this.remaining} bytes before the end`)
    }

    this.offset += length

    return this.offset - length
  }

  uint (width: number): number {
    return this.buffer.readUIntBE(this.advance(width), width)
  }

  /**
   * A view, which keeps the whole packet alive: copy what you store
   */
  bytes (length: number): Uint8Array {
    return new Uint8Array(this.buffer.buffer, this.buffer.byteOffset + this.advance(length), length)
  }

  id (): NodeId {
    return this.buffer.toString('hex', this.advance(ID_LENGTH), this.offset)
  }
}

/**
 * Writes big-endian fields in order, growing as needed
 */
export class Writer {
  private buffer: Buffer
  length = 0

  constructor (capacity = 256) {
    this.buffer = Buffer.allocUnsafe(capacity)
  }

  uint (value: number, width: number): this {
    const offset = this.reserve(width)
    this.buffer.writeUIntBE(value, offset, width)

    return this
  }

  bytes (value: Uint8Array): this {
    const offset = this.reserve(value.length)
    this.buffer.set(value, offset)

    return this
  }

  id (value: NodeId): this {
    const offset = this.reserve(ID_LENGTH)

    // a short write would leak whatever the unzeroed buffer held
    if (this.buffer.write(value, offset, ID_LENGTH, 'hex') !== ID_LENGTH) {
      throw new RangeError(`an ID must be ${ID_LENGTH * 2} hex digits`)
    }

    return this
  }

  zeros (length: number): this {
    const offset = this.reserve(length)
    this.buffer.fill(0, offset, this.length)

    return this
  }

  finish (): Buffer {
    return this.buffer.subarray(0, this.length)
  }

  private reserve (length: number): number {
    const offset = this.length
    this.length += length

    if (this.length > this.buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length, this.buffer.length * 2))
      this.buffer.copy(larger, 0, 0, offset)
      this.buffer = larger
    }

    return offset
  }
}

export interface Codec<T> {
  write(writer: Writer, value: T): void
  read(reader: Reader): T
}

export type ValueOf<C> = C extends Codec<infer T> ? T : never

export function encode<T> (codec: Codec<T>, value: T): Buffer {
  const writer = new Writer()
  codec.write(writer, value)

  return writer.finish()
}

/**
 * Bytes after the last field are ignored: they are padding, or a later version's fields
 */
export function decode<T> (codec: Codec<T>, bytes: Uint8Array): T {
  return codec.read(new Reader(bytes))
}
