import type { Random } from '../base/index.ts'

/**
 * Chris Doty-Humphrey's "small fast counting" generator, sfc32. It is
 * predictable on purpose, and so no source of secrets.
 */
export class SeededRandom implements Random {
  private readonly state: Int32Array

  constructor (a: number, b = 0, c = 0) {
    this.state = Int32Array.of(a, b, c, 1)

    // neighbouring seeds start with similar output
    for (let i = 0; i < 16; i++) {
      this.uint32()
    }
  }

  uint32 (): number {
    const { state } = this
    const b = state[1]
    const c = state[2]
    const result = state[0] + b + state[3]++ | 0

    state[0] = b ^ b >>> 9
    state[1] = c + (c << 3)
    state[2] = (c << 21 | c >>> 11) + result

    return result >>> 0
  }

  bytes (length: number): Uint8Array {
    const bytes = new Uint8Array(length)

    for (let i = 0, word = 0; i < length; i++) {
      word = i % 4 === 0 ? this.uint32() : word >>> 8
      bytes[i] = word
    }

    return bytes
  }

  /**
   * From 0 up to, but not including, 1
   */
  fraction (): number {
    return this.uint32() / 2 ** 32
  }

  chance (probability: number): boolean {
    return probability > 0 && this.fraction() < probability
  }

  /**
   * A stream of its own, so that what one part draws does not shift what another gets
   */
  fork (): SeededRandom {
    return new SeededRandom(this.uint32(), this.uint32(), this.uint32())
  }
}
