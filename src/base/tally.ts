/**
 * A count for each key, which takes no memory while it is zero
 */
export class Tally<Key> {
  total = 0
  private readonly counts = new Map<Key, number>()

  get (key: Key): number {
    return this.counts.get(key) ?? 0
  }

  add (key: Key, change: number): void {
    const count = this.get(key) + change
    this.total += change

    if (count === 0) {
      this.counts.delete(key)
    } else {
      this.counts.set(key, count)
    }
  }
}
