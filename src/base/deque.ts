/**
 * A queue on a ring that doubles when full, with constant-time access anywhere
 */
export class Deque<T> {
  length = 0
  private ring = new Array<T | undefined>(4)
  private head = 0

  at (index: number): T | undefined {
    return index >= 0 && index < this.length ? this.ring[this.slot(index)] : undefined
  }

  push (item: T): void {
    if (this.length === this.ring.length) {
      this.ring = [...this.ring.slice(this.head), ...this.ring.slice(0, this.head), ...new Array<undefined>(this.length)]
      this.head = 0
    }

    this.ring[this.slot(this.length++)] = item
  }

  shift (): T | undefined {
    const item = this.at(0)

    if (item !== undefined) {
      this.ring[this.head] = undefined
      this.head = this.slot(1)
      this.length--
    }

    return item
  }

  pop (): T | undefined {
    const item = this.at(this.length - 1)

    if (item !== undefined) {
      this.ring[this.slot(--this.length)] = undefined
    }

    return item
  }

  private slot (index: number): number {
    return (this.head + index) & (this.ring.length - 1)
  }
}
