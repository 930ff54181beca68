// What streams carry: an endless pattern, so that the receiver can check every byte against its place
import { MB, bytesOf } from './subject.js'

const CHUNK = 64 * 1024

// a prime, so that no lost or repeated chunk or packet leaves the rest in step
const PERIOD = 262_147
const once = bytesOf('payload', PERIOD)
const pattern = Buffer.concat([once, once])

export function * chunks (size = Infinity) {
  for (let sent = 0; sent < size; sent += CHUNK) {
    yield pattern.subarray(sent % PERIOD, sent % PERIOD + Math.min(CHUNK, size - sent))
  }
}

export class Meter {
  bytes = 0
  started = Promise.withResolvers()
  #damage

  // For what has been checked in another way
  count (length) {
    if (this.bytes === 0) {
      this.started.resolve()
    }

    this.bytes += length
  }

  // `data` is a Uint8Array, or a list of them
  check (data) {
    for (const piece of data instanceof Uint8Array ? [data] : data) {
      for (let done = 0; done < piece.length; done += PERIOD) {
        const length = Math.min(PERIOD, piece.length - done)
        const start = this.bytes % PERIOD

        if (pattern.compare(piece, done, done + length, start, start + length) !== 0) {
          this.fail(new Error(`wrong bytes after ${this.bytes}`))
        }

        this.count(length)
      }
    }
  }

  fail (error) {
    this.#damage ??= error
  }

  // How many bytes have come, if all were right
  total () {
    if (this.#damage != null) {
      throw this.#damage
    }

    return this.bytes
  }

  // In MB/s, over the next `duration` ms
  async rate (duration) {
    const [before, start] = [this.bytes, performance.now()]

    await new Promise(resolve => setTimeout(resolve, duration))

    if (this.total() === before) {
      throw new Error(`the stream stood still for ${duration} ms`)
    }

    return (this.bytes - before) / MB / ((performance.now() - start) / 1000)
  }
}
