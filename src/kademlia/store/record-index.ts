import { ListMap, lengthOf } from '../../base/index.ts'
import { MAX_BYTES_PER_KEY, isLater, supersedes } from '../record.ts'
import { FairShare } from './fair-share.ts'
import { isOver } from './held.ts'
import type { Held } from './held.ts'
import type { NodeId } from '../../wire/index.ts'
import type { Ranked } from '../record.ts'

/**
 * How many records are weighed to find one to evict. Whoever crowds the store is among any few dozen.
 */
const EVICTION_SAMPLE = 64
const MAX_EVICTIONS = 256

export interface Limits {
  readonly maxRecords: number
  readonly maxBytes: number
  readonly maxRecordsPerKey: number
}

/**
 * The index of what we hold, and the rules for what may join it. It does no I/O.
 *
 * Laws: no record supersedes another; the limits hold; and at a limit a record
 * gives way only to one whose address and publisher together hold less.
 */
export class RecordIndex {
  readonly byId = new Map<string, Held>()
  readonly byKeyId = new ListMap<NodeId, Held>()
  bytes = 0
  private readonly limits: Limits
  private readonly shares: FairShare
  private cursor?: Iterator<Held>

  constructor (limits: Limits) {
    this.limits = limits
    this.shares = new FairShare(limits.maxBytes / limits.maxRecords)
  }

  /**
   * The records under a key that still count, or one publisher's among them
   */
  select (keyId: NodeId, now: number, publisher?: NodeId): Held[] {
    return this.byKeyId.get(keyId)?.filter(held => !isOver(held, now) && (publisher == null || held.publisher === publisher)) ?? []
  }

  /**
   * The publisher whose `unique` value has been here longest
   */
  claimant (keyId: NodeId, now: number): NodeId | undefined {
    let first: Held | undefined

    for (const held of this.byKeyId.of(keyId)) {
      if (held.kind === 'unique' && held.until > now && held.since < (first?.since ?? Infinity)) {
        first = held
      }
    }

    return first?.publisher
  }

  /**
   * The record that supersedes this one or, failing that, the latest which this one was meant to replace and does not
   */
  later (record: Ranked, now: number): Held | undefined {
    const later = this.select(record.keyId, now, record.publisher).filter(held => isLater(held, record))

    return later.find(held => supersedes(held, record)) ??
      (record.kind === 'value' ? undefined : later.sort((a, b) => b.version - a.version)[0])
  }

  /**
   * What must go to let `incoming` in, beside the records that it replaces; `undefined` if it is the one to give way
   */
  makeRoom (incoming: Held, replaced: Held[], now: number): Held[] | undefined {
    const leaving = new Set(replaced)

    if (!this.makeRoomInKey(incoming, leaving, now) || !this.makeRoomInStore(incoming, leaving, now)) {
      return undefined
    }

    return [...leaving].slice(replaced.length)
  }

  add (held: Held): void {
    this.byId.set(held.id, held)
    this.byKeyId.add(held.keyId, held)
    this.bytes += held.length
    this.shares.add(held)
  }

  remove (held: Held): void {
    if (this.byId.get(held.id) !== held) {
      return
    }

    this.byKeyId.remove(held.keyId, other => other === held)
    this.byId.delete(held.id)
    this.bytes -= held.length
    this.shares.remove(held)
  }

  private makeRoomInKey (incoming: Held, leaving: Set<Held>, now: number): boolean {
    const { maxRecordsPerKey } = this.limits
    const others = this.byKeyId.get(incoming.keyId)?.filter(held => !leaving.has(held)) ?? []
    const excess = { records: others.length + 1 - maxRecordsPerKey, bytes: lengthOf(others) + incoming.length - MAX_BYTES_PER_KEY }

    if (excess.records <= 0 && excess.bytes <= 0) {
      return true
    }

    const shares = new FairShare(MAX_BYTES_PER_KEY / maxRecordsPerKey)
    others.forEach(held => { shares.add(held) })

    return evict(excess, leaving, () => shares.victim(others.filter(held => !leaving.has(held)), incoming, now))
  }

  private makeRoomInStore (incoming: Held, leaving: Set<Held>, now: number): boolean {
    const excess = {
      records: this.byId.size - leaving.size + 1 - this.limits.maxRecords,
      bytes: this.bytes - lengthOf([...leaving]) + incoming.length - this.limits.maxBytes
    }

    return evict(excess, leaving, () => this.shares.victim(this.sample().filter(held => !leaving.has(held)), incoming, now))
  }

  /**
   * The next few records, going round and round the store
   */
  private sample (): Held[] {
    const sample: Held[] = []

    while (sample.length < Math.min(EVICTION_SAMPLE, this.byId.size)) {
      const next = (this.cursor ??= this.byId.values()).next()

      if (next.done === true) {
        this.cursor = undefined
      } else {
        sample.push(next.value)
      }
    }

    return sample
  }
}

function evict (excess: { records: number, bytes: number }, leaving: Set<Held>, choose: () => Held | undefined): boolean {
  for (let { records, bytes } = excess, count = 0; records > 0 || bytes > 0; count++) {
    const victim = count < MAX_EVICTIONS ? choose() : undefined

    if (victim == null) {
      return false
    }

    leaving.add(victim)
    records--
    bytes -= victim.length
  }

  return true
}
