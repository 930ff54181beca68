import { Deque } from '../../base/index.ts'

/**
 * Bytes that wait for a segment. They are cut into views, and never copied.
 */
export class SendQueue {
  byteLength = 0
  private readonly chunks = new Deque<Uint8Array>()
  private offset = 0

  push (chunk: Uint8Array): void {
    if (chunk.length > 0) {
      this.chunks.push(chunk)
      this.byteLength += chunk.length
    }
  }

  /**
   * Moves the first `length` bytes to the end of `parts`
   */
  take (length: number, parts: Uint8Array[]): void {
    this.byteLength -= length

    for (let chunk = this.chunks.at(0); chunk !== undefined && length > 0; chunk = this.chunks.at(0)) {
      const size = Math.min(length, chunk.length - this.offset)

      parts.push(size === chunk.length ? chunk : new Uint8Array(chunk.buffer, chunk.byteOffset + this.offset, size))
      length -= size
      this.offset += size

      if (this.offset === chunk.length) {
        this.chunks.shift()
        this.offset = 0
      }
    }
  }
}
