import { createHash } from 'node:crypto'

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE

/**
 * Seeded draws that owe nothing to the package, so that a seed means the same
 * plan for every version. Each purpose has a stream of its own.
 */
export class Chance {
  private readonly name: string
  private count = 0

  constructor (seed: number, purpose: string) {
    this.name = `${seed} ${purpose}`
  }

  fraction (): number {
    return createHash('sha256').update(`${this.name} ${this.count++}`).digest().readUInt32BE() / 2 ** 32
  }

  odds (probability: number): boolean {
    return this.fraction() < probability
  }

  /**
   * Both ends included
   */
  between (least: number, most: number): number {
    return least + Math.floor(this.fraction() * (most - least + 1))
  }

  pick<T> (items: readonly T[]): T {
    return items[this.between(0, items.length - 1)]
  }

  weighted<T> (choices: Array<[weight: number, item: T]>): T {
    let left = this.fraction() * choices.reduce((sum, [weight]) => sum + weight, 0)

    return (choices.find(([weight]) => (left -= weight) < 0) ?? choices[0])[1]
  }

  sample<T> (items: readonly T[], count: number): T[] {
    const rest = [...items]

    return Array.from({ length: Math.min(count, rest.length) }, () => rest.splice(this.between(0, rest.length - 1), 1)[0])
  }
}
