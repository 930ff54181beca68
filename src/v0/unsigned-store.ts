import { equals } from '../base/bytes.ts'
import type { NodeId } from '../wire/id.ts'

export const MAX_VALUES_PER_KEY = 64

/**
 * Another bridge reads all of a key's values at once
 */
export const MAX_BYTES_PER_KEY = 32 * 1024

const ORIGIN_SHARE = 1 / 4

export interface UnsignedValue {
  readonly publisher: NodeId

  /**
   * The IP address, or IPv6 /64, that it counts against
   */
  readonly origin: string
  readonly value: Uint8Array
  readonly expires: number
}

interface Usage {
  values: number
  bytes: number
}

function usageOf (items: UnsignedValue[]): Usage {
  return { values: items.length, bytes: items.reduce((sum, { value }) => sum + value.length, 0) }
}

/**
 * The values that v0 nodes have stored here. They are kept apart from signed
 * records, and in memory only, since nobody else could vouch for them.
 */
export class UnsignedStore {
  /**
   * No value expires before this
   */
  nextExpiry = Infinity
  private readonly limits: Usage
  private readonly total: Usage = { values: 0, bytes: 0 }
  private readonly byOrigin = new Map<string, Usage>()
  private readonly byKeyId = new Map<NodeId, UnsignedValue[]>()

  constructor ({ maxValues, maxBytes }: { maxValues: number, maxBytes: number }) {
    this.limits = { values: maxValues, bytes: maxBytes }
  }

  get size (): number {
    return this.total.values
  }

  get bytes (): number {
    return this.total.bytes
  }

  /**
   * Newest first
   */
  get (keyId: NodeId, now: number): UnsignedValue[] {
    return this.byKeyId.get(keyId)?.filter(({ expires }) => expires > now) ?? []
  }

  /**
   * Tells whether there was room. If not, what the value would have replaced stays.
   */
  put (keyId: NodeId, item: UnsignedValue, unique: boolean, now: number): boolean {
    const before = this.get(keyId, now)
    const items = [item, ...before.filter(({ publisher, value }) => publisher !== item.publisher || (!unique && !equals(value, item.value)))]

    while (items.length > MAX_VALUES_PER_KEY || usageOf(items).bytes > MAX_BYTES_PER_KEY) {
      items.splice(items.lastIndexOf(this.greediest(items)), 1)
    }

    this.replace(keyId, items)

    if (!this.isWithin(this.total, 1) || !this.isWithin(this.byOrigin.get(item.origin), ORIGIN_SHARE)) {
      this.replace(keyId, before)

      return false
    }

    this.nextExpiry = Math.min(this.nextExpiry, item.expires)

    return items[0] === item
  }

  /**
   * Takes out one publisher's values, and nobody else's
   */
  delete (keyId: NodeId, publisher: NodeId, now: number): void {
    this.replace(keyId, this.get(keyId, now).filter(item => item.publisher !== publisher))
  }

  sweep (now: number): void {
    this.nextExpiry = Infinity

    for (const [keyId, items] of this.byKeyId) {
      const living = this.get(keyId, now)
      this.nextExpiry = Math.min(this.nextExpiry, ...living.map(({ expires }) => expires))

      if (living.length < items.length) {
        this.replace(keyId, living)
      }
    }
  }

  /**
   * The oldest value of the origin that takes most of a key, so that nobody can shut others out of it
   */
  private greediest (items: UnsignedValue[]): UnsignedValue {
    const shares = new Map<string, number>()

    for (const { origin, value } of items) {
      shares.set(origin, (shares.get(origin) ?? 0) + 1 / MAX_VALUES_PER_KEY + value.length / MAX_BYTES_PER_KEY)
    }

    return items.reduce((a, b) => (shares.get(b.origin) ?? 0) >= (shares.get(a.origin) ?? 0) ? b : a)
  }

  private isWithin (usage: Usage | undefined, share: number): boolean {
    return usage == null || (usage.values <= this.limits.values * share && usage.bytes <= this.limits.bytes * share)
  }

  private replace (keyId: NodeId, items: UnsignedValue[]): void {
    this.byKeyId.get(keyId)?.forEach(item => { this.count(item, -1) })
    items.forEach(item => { this.count(item, 1) })

    if (items.length === 0) {
      this.byKeyId.delete(keyId)
    } else {
      this.byKeyId.set(keyId, items)
    }
  }

  private count ({ origin, value }: UnsignedValue, sign: 1 | -1): void {
    const own = this.byOrigin.get(origin) ?? { values: 0, bytes: 0 }

    for (const usage of [own, this.total]) {
      usage.values += sign
      usage.bytes += sign * value.length
    }

    if (own.values === 0) {
      this.byOrigin.delete(origin)
    } else {
      this.byOrigin.set(origin, own)
    }
  }
}
