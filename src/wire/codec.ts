import { allocate, concat, readUint, toHex, writeHex, writeUint } from '../base/index.ts'
import { ID_LENGTH } from './id.ts'
import type { NodeId } from './id.ts'

/**
 * The least number that does not fit, by width in bytes
 */
const LIMITS = Array.from({ length: 7 }, (_, width) => 256 ** width)

export class MalformedPacketError extends Error {
  static name = 'MalformedPacketError'
  name = 'MalformedPacketError'
}

/**
 * Reads big-endian fields in order, and throws `MalformedPacketError` past the end
 */
export class Reader {
  readonly buffer: Uint8Array
  offset = 0

  constructor (bytes: Uint8Array) {
    this.buffer = bytes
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
    return readUint(this.buffer, this.advance(width), width)
  }

  /**
   * A view, which keeps the whole packet alive: copy what you store
   */
  bytes (length: number): Uint8Array {
    return new Uint8Array(this.buffer.buffer, this.buffer.byteOffset + this.advance(length), length)
  }

  id (): NodeId {
    return toHex(this.buffer, this.advance(ID_LENGTH), this.offset)
  }
}

/**
 * Writes big-endian fields in order, growing as needed
 */
export class Writer {
  private buffer: Uint8Array
  length = 0

  constructor (capacity = 256) {
    this.buffer = allocate(capacity)
  }

  uint (value: number, width: number): this {
    if (value < 0 || value >= LIMITS[width]) {
      throw new RangeError(`${value} does not fit ${width} bytes`)
    }

    const offset = this.reserve(width)
    writeUint(this.buffer, offset, width, value)

    return this
  }

  bytes (value: Uint8Array): this {
    const offset = this.reserve(value.length)
    this.buffer.set(value, offset)

    return this
  }

  id (value: NodeId): this {
    const offset = this.reserve(ID_LENGTH)

    if (value.length !== ID_LENGTH * 2 || writeHex(this.buffer, offset, value) !== ID_LENGTH) {
      throw new RangeError(`an ID must be ${ID_LENGTH * 2} hex digits`)
    }

    return this
  }

  zeros (length: number): this {
    const offset = this.reserve(length)
    this.buffer.fill(0, offset, this.length)

    return this
  }

  finish (): Uint8Array {
    return this.length === this.buffer.length ? this.buffer : this.buffer.subarray(0, this.length)
  }

  private reserve (length: number): number {
    const offset = this.length
    this.length += length

    if (this.length > this.buffer.length) {
      this.buffer = concat([this.buffer], allocate(Math.max(this.length, this.buffer.length * 2)))
    }

    return offset
  }
}

export interface Codec<T> {
  write(writer: Writer, value: T): void
  read(reader: Reader): T
}

export type ValueOf<C> = C extends Codec<infer T> ? T : never

export function encode<T> (codec: Codec<T>, value: T): Uint8Array {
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
