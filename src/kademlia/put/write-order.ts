interface Line {
  /**
   * Ends when the last write that replaces others has
   */
  barrier: Promise<unknown>

  /**
   * Ends when every write so far has
   */
  all: Promise<unknown>
  size: number
}

/**
 * Makes one publisher's writes to one key take effect in the order of the calls.
 * Plain values commute, so they run side by side; a write that replaces others runs alone.
 */
export class WriteOrder {
  private readonly lines = new Map<string, Line>()

  async run<T> (slot: string, replaces: boolean, write: () => Promise<T>): Promise<T> {
    const line = this.lines.get(slot) ?? { barrier: Promise.resolve(), all: Promise.resolve(), size: 0 }
    const result = (replaces ? line.all : line.barrier).then(write)

    line.size++
    line.all = Promise.allSettled([line.all, result]).then(() => {})
    line.barrier = replaces ? line.all : line.barrier
    this.lines.set(slot, line)

    try {
      return await result
    } finally {
      if (--line.size === 0) {
        this.lines.delete(slot)
      }
    }
  }
}
