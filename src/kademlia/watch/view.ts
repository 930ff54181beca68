import { digestOfValues } from '../client/checks.ts'
import { MAX_RECORDS_PER_KEY, digestOf, hasValue, standing } from '../record.ts'
import type { NodeId } from '../../wire/index.ts'
import type { UnsignedRead } from '../internal.ts'
import type { FetchResult, SignedRecord } from '../record.ts'

/**
 * A record that vanishes, neither replaced nor expired, is given up once reads have missed it for this long. One read may
 * have met only newcomers, or the wrong side of a split.
 */
const MISSING_FOR = 30_000

/**
 * v0 has no proof of a delete, so there a value goes when this many reads in a row have missed it
 */
const UNSIGNED_MISSES = 2

/**
 * Holders' clocks differ, and so do the moments at which they end a value
 */
const EXPIRY_MARGIN = 2_000

/**
 * Twice what one holder has, since holders of a full key may differ
 */
const MAX_RECORDS = 2 * MAX_RECORDS_PER_KEY

interface Known {
  readonly record: SignedRecord
  readonly seenAt: number
  readonly missingSince?: number
}

export interface Read extends FetchResult {
  readonly startedAt: number

  /**
   * When it ended, by the holders' clocks
   */
  readonly date: number
  readonly unsigned?: UnsignedRead
}

/**
 * What a watcher knows of one key, from reads and pushes. It does no I/O, and takes only records that have been checked.
 *
 * Laws: a push takes away only what its records supersede; and reads that keep giving one answer make the view that answer.
 */
export class KeyView {
  /**
   * What stands, newest first, heads and tombstones included. It is replaced, never changed.
   */
  records: SignedRecord[] = []
  unsigned: UnsignedRead['values'] = []
  claimant?: NodeId

  /**
   * Pushes have left it open who has the first claim, which only a read can tell
   */
  claimInDoubt = false
  private known = new Map<string, Known>()
  private unsignedMisses = new Map<string, { value: UnsignedRead['values'][number], misses: number }>()
  private summed?: string

  get digest (): string {
    this.summed ??= digestOfValues(this.records.filter(hasValue))

    return this.summed
  }

  /**
   * When a read would settle the fate of a value that has gone missing
   */
  get confirmAt (): number {
    return Math.min(...[...this.known.values()].map(({ record, missingSince = Infinity }) => hasValue(record) ? missingSince + MISSING_FOR : Infinity))
  }

  has (record: SignedRecord): boolean {
    const known = this.known.get(record.id)?.record

    return known != null && (hasValue(known) || !hasValue(record))
  }

  /**
   * Tells whether it took them all. `date` is by the holders' clocks.
   */
  handlePush (records: SignedRecord[], now: number, date: number): boolean {
    // a bare head would hide the value that it replaces, and whether a value outlives its expiry is not for one holder to say
    const taken = records.filter(record => hasValue(record) ? record.expires > date : record.kind === 'tombstone').slice(0, Math.max(0, MAX_RECORDS - this.known.size))

    if (taken.length > 0) {
      taken.forEach(record => this.known.set(record.id, { record, seenAt: now }))
      this.settle()

      const claims = this.claims()
      this.claimInDoubt = claims.length > 0 && !claims.some(publisher => publisher === this.claimant)
    }

    return taken.length === records.length
  }

  handleRead ({ records, claimant, unsigned, startedAt, date }: Read): void {
    const earlier = this.known
    this.known = new Map(records.map(record => [record.id, { record, seenAt: startedAt }]))

    for (const [id, { record, seenAt, missingSince = startedAt }] of earlier) {
      const found = this.known.get(id)?.record
      const expired = hasValue(record) && record.expires <= date + EXPIRY_MARGIN

      if (found != null ? hasValue(found) || !hasValue(record) : this.known.size >= MAX_RECORDS) {
        continue
      }

      if (seenAt > startedAt) {
        this.known.set(id, { record, seenAt })
      } else if (!expired && startedAt < missingSince + MISSING_FOR) {
        this.known.set(id, { record, seenAt, missingSince })
      }
    }

    this.settle()
    this.claimant = [claimant, this.claimant].find(publisher => publisher != null && this.claims().includes(publisher))
    this.claimInDoubt = false
    this.takeUnsigned(unsigned)
  }

  private claims (): NodeId[] {
    return this.records.filter(record => record.kind === 'unique' && hasValue(record)).map(({ publisher }) => publisher)
  }

  private settle (): void {
    const { known } = this

    this.records = standing([...known.values()].map(({ record }) => record))
    this.known = new Map(this.records.map(({ id }) => [id, known.get(id) as Known]))
    this.summed = undefined
  }

  private takeUnsigned ({ values, answered }: UnsignedRead = { values: [], answered: true }): void {
    const { unsignedMisses: known } = this

    // silence says less than an answer without the value
    known.forEach(entry => { entry.misses += answered ? 1 : 1 / 8 })
    values.forEach(value => known.set(digestOf(value), { value, misses: 0 }))

    // the copy of a signed value must not outlast it
    this.records.filter(hasValue).forEach(({ digest }) => known.delete(digest))
    this.unsignedMisses = new Map([...known].filter(([, { misses }]) => misses < UNSIGNED_MISSES))
    this.unsigned = [...this.unsignedMisses.values()].map(({ value }) => value)
  }
}
