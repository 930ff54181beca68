/**
 * A cache that remembers at least the `capacity / 2` keys used last, and never
 * more than `capacity`. It keeps two generations and drops the older whole, so
 * no operation scans or reorders.
 */
export class RecentMap<K, V> {
  private readonly generation: number
  private young = new Map<K, V>()
  private old = new Map<K, V>()

  constructor (capacity: number) {
    this.generation = Math.max(1, capacity >> 1)
  }

  get size (): number {
    return this.young.size + this.old.size
  }

  get (key: K): V | undefined {
    // hashing a new string costs more than all the rest, and most lists of offenders are empty
    let value = this.young.size === 0 ? undefined : this.young.get(key)

    if (value === undefined && this.old.size > 0 && (value = this.old.get(key)) !== undefined) {
      this.set(key, value)
    }

    return value
  }

  set (key: K, value: V): void {
    this.old.delete(key)

    if (this.young.size >= this.generation && !this.young.has(key)) {
      this.old = this.young
      this.young = new Map()
    }

    this.young.set(key, value)
  }

  /**
   * The value for `key`, made first if there is none
   */
  obtain (key: K, create: () => V): V {
    let value = this.get(key)

    if (value === undefined) {
      value = create()
      this.set(key, value)
    }

    return value
  }

  delete (key: K): void {
    this.young.delete(key)
    this.old.delete(key)
  }

  clear (): void {
    this.young.clear()
    this.old.clear()
  }
}
