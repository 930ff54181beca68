const WORDS = 64

/**
 * Remembers which of the last 2,016 counters have been seen, as a ring of words (RFC 6479)
 */
export class ReplayWindow {
  private readonly words = new Int32Array(WORDS)
  private newestWord = 0

  /**
   * Ask before decrypting, and `record` only what decrypts
   */
  isNew (counter: number): boolean {
    const word = counter >>> 5

    return word > this.newestWord || (this.newestWord - word < WORDS && (this.words[word % WORDS] & 1 << counter) === 0)
  }

  record (counter: number): void {
    const word = counter >>> 5

    for (let stale = Math.max(this.newestWord, word - WORDS) + 1; stale <= word; stale++) {
      this.words[stale % WORDS] = 0
    }

    this.newestWord = Math.max(this.newestWord, word)
    this.words[word % WORDS] |= 1 << counter
  }
}
