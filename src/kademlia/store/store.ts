import { Hook, Semaphore, asError } from '../../base/index.ts'
import { recordLength } from '../../wire/index.ts'
import { MAX_SKEW, MAX_TTL, corrects, fromWire, headOf, supersedes, versionAt } from '../record.ts'
import { ALONE, LOCAL, isOver } from './held.ts'
import { RecordIndex } from './record-index.ts'
import type { HeldEntry, RecordDatastore } from './datastore.ts'
import type { Held } from './held.ts'
import type { Clock } from '../../base/index.ts'
import type { NodeId, StoreStatus } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord } from '../record.ts'

export const CACHE_TTL = 60_000
const MAX_WAITING_WRITES = 1024

export interface Terms {
  readonly origin: string
  readonly grace?: number
  readonly cached?: boolean
}

export interface Receipt {
  readonly status: StoreStatus

  /**
   * The head of a later record by the same publisher
   */
  readonly later?: SignedRecord
}

function toHeld (record: SignedRecord, { until, shadows, since, cached, origin }: Omit<HeldEntry, 'record'>): Held {
  const { id, kind, keyId, publisher, version, expires, digest } = record

  return { id, kind, keyId, publisher, version, expires, digest, length: recordLength(record), origin, cached, until, shadows, since, holders: undefined, passedOn: false }
}

export interface RecordStoreComponents extends KademliaContext {
  storage: RecordDatastore
}

/**
 * The records that we hold: an index in memory over entries in the datastore.
 * Changes run one at a time, and the index follows the disk, so whatever we
 * acknowledge or serve has been written.
 */
export class RecordStore {
  readonly index: RecordIndex
  readonly onStored = new Hook<[record: SignedRecord]>()

  /**
   * A record that had itself expired has replaced others under this key
   */
  readonly onEnded = new Hook<[keyId: NodeId]>()
  readonly changes = new Semaphore('writes', 1, MAX_WAITING_WRITES)
  private readonly components: RecordStoreComponents
  private readonly clock: Clock
  private lastArrival = 0
  private failing = false
  private closed = false

  constructor (components: RecordStoreComponents) {
    this.components = components
    this.clock = components.endpoint.clock
    this.index = new RecordIndex(components.settings)
  }

  async open (): Promise<void> {
    const obsolete: Held[] = []

    for await (const entry of this.components.storage.held.scan(this.clock)) {
      const now = this.clock.date()
      const held = toHeld(fromWire(entry.record), entry)
      const siblings = this.index.select(held.keyId, now, held.publisher)
      // a crash between writing a record and removing those that it replaced leaves both
      const replaced = siblings.filter(other => supersedes(held, other))
      const evicted = isOver(held, now) || siblings.some(other => supersedes(other, held)) ? undefined : this.index.makeRoom(held, replaced, now)

      if (evicted == null) {
        obsolete.push(held)
      } else if (!this.index.byId.has(held.id)) {
        obsolete.push(...replaced, ...evicted)
        this.swap([...replaced, ...evicted], held)
      }
    }

    await this.erase(obsolete)
  }

  /**
   * Resolves once the change under way is on disk. No other follows.
   */
  async close (): Promise<void> {
    this.closed = true

    if (!this.changes.full) {
      await this.changes.run(async () => {})
    }
  }

  /**
   * Takes in a record whose signature has been checked. It never rejects.
   */
  async admit (record: SignedRecord, terms: Terms): Promise<Receipt> {
    const refusal = this.screen(record)
    const receipt = refusal == null ? await this.changes.run(async () => this.apply(record, terms)) : { status: refusal }

    if (receipt.status !== 'stored' && receipt.status !== 'superseded') {
      this.components.counters.refused++
      this.components.log('refused a record under %k from %s: %s', record.keyId, terms.origin, receipt.status)
    }

    return receipt
  }

  /**
   * The record as we may serve it now: only its head once the value has expired
   */
  async read (held: Held): Promise<SignedRecord | undefined> {
    const entry = await this.components.storage.held.read(held.id)

    if (entry == null) {
      // forgotten, it will be wanted again at the next offer
      this.index.remove(held)

      return undefined
    }

    const { id, kind, keyId, publisher, version, expires, digest } = held
    const { signature, body } = entry.record

    return { id, kind, keyId, publisher, version, expires, digest, signature, body: held.until > this.clock.date() ? body : undefined }
  }

  /**
   * Reads what `select` names, and starts over if a write replaces one meanwhile, which would else leave a gap
   */
  async readAll (select: () => Held[]): Promise<SignedRecord[]> {
    const read = async (): Promise<Array<SignedRecord | undefined>> => Promise.all(select().map(async held => this.read(held)))
    let records = await read()

    for (let retries = 3; retries > 0 && records.includes(undefined); retries--) {
      records = await read()
    }

    return records.filter(record => record != null)
  }

  /**
   * Drops those of these records whose time is up
   */
  async expire (records: Held[]): Promise<void> {
    if (records.length === 0 || this.changes.full) {
      return
    }

    await this.changes.run(async () => {
      const over = records.filter(held => !this.closed && this.index.byId.get(held.id) === held && isOver(held, this.clock.date()))
      this.components.counters.expired += over.length
      this.swap(over)
      await this.erase(over)
    })
  }

  private screen ({ kind, version, expires, body }: SignedRecord): StoreStatus | undefined {
    const latest = this.clock.date() + MAX_SKEW

    if (version > versionAt(latest)) {
      return 'post-dated'
    }

    if (expires > latest + (kind === 'tombstone' ? MAX_TTL : this.components.settings.maxTtl)) {
      return 'too-long-lived'
    }

    if (body != null && body.value.length > this.components.settings.maxValueSize) {
      return 'too-large'
    }

    return this.changes.full ? 'busy' : undefined
  }

  private async apply (record: SignedRecord, terms: Terms): Promise<Receipt> {
    // no other node took these, and once the clock caught up with them they would undo every write since
    const postDated = this.index.select(record.keyId, this.clock.date(), record.publisher).filter(held => held.origin === ALONE && held.version > versionAt(this.clock.date() + MAX_SKEW) && corrects(record, held))

    if (postDated.length > 0 && (terms.origin === LOCAL || terms.origin === ALONE)) {
      this.swap(postDated)
      await this.erase(postDated)
    }

    const later = this.index.later(record, this.clock.date())
    const status = later != null && supersedes(later, record) ? 'superseded' : await this.insert(record, terms)
    const proof = later == null ? undefined : await this.read(later).catch(() => undefined)

    return { status, later: proof == null ? undefined : headOf(proof) }
  }

  private async insert (record: SignedRecord, terms: Terms): Promise<StoreStatus> {
    const now = this.clock.date()
    const same = this.index.byId.get(record.id)
    const replaced = this.index.byKeyId.get(record.keyId)?.filter(held => held === same || supersedes(record, held)) ?? []
    const cached = terms.cached === true && replaced.every(held => held.cached)
    const end = record.expires + Math.min(terms.grace ?? 0, MAX_SKEW)
    const until = cached ? Math.min(end, now + CACHE_TTL) : end

    if (record.body == null && record.kind !== 'tombstone' && until > now) {
      // with the bare head of a living value in place, we would never ask for the value
      return 'invalid'
    }

    // an expired record still replaces earlier writes, but a renewal must not end the value that it renews
    if (until <= now && !replaced.some(held => held.version !== record.version && !isOver(held, now))) {
      return 'expired'
    }

    if (same != null && same.until >= until) {
      return 'stored'
    }

    const claim = replaced.find(held => held.until > now && (held === same || (held.kind === 'unique' && record.kind === 'unique')))
    const since = claim?.since ?? (this.lastArrival = Math.max(versionAt(now), this.lastArrival + 1))
    const shadows = replaced.reduce((latest, held) => Math.max(latest, held.shadows, held === same ? 0 : held.until), 0)
    const status = await this.commit(record, { until, shadows, since, cached, origin: terms.origin, record }, replaced)

    if (status === 'stored' && until <= now) {
      this.onEnded.emit(record.keyId)

      return 'expired'
    }

    // a writer whose clock is behind ours can give a value that has ended here some more time
    if (status === 'stored' && (same == null || same.until <= now)) {
      this.components.counters.stored++
      this.onStored.emit(record)
    }

    return status
  }

  private async commit (record: SignedRecord, entry: HeldEntry, replaced: Held[]): Promise<StoreStatus> {
    const held = toHeld(record, entry)
    const evicted = this.index.makeRoom(held, replaced, this.clock.date())

    if (this.closed) {
      return 'not-serving'
    }

    if (evicted == null || (held.cached && evicted.length > 0)) {
      return 'full'
    }

    try {
      await this.components.storage.held.write(held.id, entry)
      this.failing = false
    } catch (err) {
      this.fail(err)

      return 'write-failed'
    }

    const leaving = [...replaced, ...evicted]
    this.components.counters.evicted += evicted.length
    this.swap(leaving, held)
    await this.erase(leaving.filter(({ id }) => id !== held.id))

    return 'stored'
  }

  private swap (leaving: Held[], entering?: Held): void {
    leaving.forEach(held => { this.index.remove(held) })

    if (entering != null) {
      this.index.add(entering)
    }
  }

  private async erase (records: Held[]): Promise<void> {
    try {
      for (const { id } of records) {
        await this.components.storage.held.remove(id)
      }
    } catch (err) {
      // what stays behind is sorted out at the next start
      this.fail(err)
    }
  }

  /**
   * Warns once for each run of failures, since a full disk fails every write
   */
  private fail (err: unknown): void {
    this.components.counters.writeFailures++

    if (!this.failing) {
      this.failing = true
      this.components.storage.warn(new Error(`cannot write to the datastore, so stores are refused: ${asError(err).message}`, { cause: err }))
    }
  }
}
