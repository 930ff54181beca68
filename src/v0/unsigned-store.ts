import { ListMap, Tally, equals, lengthOf } from '../base/index.ts'
import type { V0BridgeInit } from './interface.ts'
import type { NodeId } from '../wire/index.ts'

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

function isOver (usage: Tally<string>, origin: string, limit: number): boolean {
  return usage.total > limit || usage.get(origin) > limit * ORIGIN_SHARE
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
  private readonly limits: Required<V0BridgeInit>
  private readonly valuesByOrigin = new Tally<string>()
  private readonly bytesByOrigin = new Tally<string>()
  private readonly byKeyId = new ListMap<NodeId, UnsignedValue>()

  constructor (limits: Required<V0BridgeInit>) {
    this.limits = limits
  }

  get size (): number {
    return this.valuesByOrigin.total
  }

  get bytes (): number {
    return this.bytesByOrigin.total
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

    while (items.length > MAX_VALUES_PER_KEY || lengthOf(items.map(({ value }) => value)) > MAX_BYTES_PER_KEY) {
      items.splice(items.lastIndexOf(this.greediest(items)), 1)
    }

    this.replace(keyId, items)

    if (isOver(this.valuesByOrigin, item.origin, this.limits.maxValues) || isOver(this.bytesByOrigin, item.origin, this.limits.maxBytes)) {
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
    const shares = new Tally<string>()

    for (const { origin, value } of items) {
      shares.add(origin, 1 / MAX_VALUES_PER_KEY + value.length / MAX_BYTES_PER_KEY)
    }

    return items.reduce((a, b) => shares.get(b.origin) >= shares.get(a.origin) ? b : a)
  }

  private replace (keyId: NodeId, items: UnsignedValue[]): void {
    this.byKeyId.get(keyId)?.forEach(item => { this.count(item, -1) })
    items.forEach(item => { this.count(item, 1) })
    this.byKeyId.replace(keyId, items)
  }

  private count ({ origin, value }: UnsignedValue, sign: 1 | -1): void {
    this.valuesByOrigin.add(origin, sign)
    this.bytesByOrigin.add(origin, sign * value.length)
  }
}
