import { KeyedBuckets, Semaphore, within } from '../../base/index.ts'
import { FIND_REPLY_OVERHEAD, FindRecords, HEAD_LENGTH, MAX_BODY_LENGTH, MAX_INLINE_LENGTH, Offer, ReadRecords, Store, StoreIfNear, VERDICT_LENGTH, compareDistance, contactListLength, contactsThatFit, familyOf, originOf, recordsLength } from '../../wire/index.ts'
import { digestOfSet, isGenuine } from '../client/checks.ts'
import { CROSSING_TIMEOUT } from '../client/client.ts'
import { familiesDiverge, isAmong, otherFamily } from '../closest.ts'
import { fromWire } from '../record.ts'
import { noteHolder } from '../store/held.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Contact, ContactList, Family, FindReply, NodeId, Selection, StoreReply, StoreRequest, WireRecord } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { Replicator } from '../put/replicator.ts'
import type { SignedRecord, Verifier } from '../record.ts'
import type { Held } from '../store/held.ts'
import type { Receipt, RecordStore } from '../store/store.ts'

/**
 * Records give way to a summary before a reply names fewer contacts than this, or lookups would starve
 */
const MIN_CONTACTS = 5

/**
 * Passing one record to the other family costs us a whole put, so an address gets only so many
 */
const CROSSING_RATE = { perSecond: 20, burst: 200 }
const MAX_WAITING_CROSSINGS = 1024
const PAGE_OVERHEAD = 3

function servedLength (held: Held, now: number): number {
  return held.until > now ? held.length : HEAD_LENGTH
}

export interface RecordServerComponents extends KademliaContext {
  routing: Routing
  store: RecordStore
  verifier: Verifier
  replicator: Replicator
}

/**
 * Answers other nodes' requests about the records that we hold
 */
export class RecordServer {
  readonly crossings: Semaphore
  private readonly components: RecordServerComponents
  private readonly crossed = new WeakSet<Held>()
  private crossingRates?: KeyedBuckets

  constructor (components: RecordServerComponents) {
    this.components = components
    this.crossings = new Semaphore('records for the other family', components.settings.concurrency, MAX_WAITING_CROSSINGS)
  }

  listen (): void {
    const { rpc } = this.components.endpoint

    rpc.handle(Store, async (request, from) => this.store(request, from))
    rpc.handle(StoreIfNear, async (request, from, room) => this.storeIfNear(request.record, request.family, from, room))
    rpc.handle(FindRecords, async (request, from, room) => this.find(request, from, room))
    rpc.handle(ReadRecords, async (request, _, room) => this.page(request, room))
    rpc.handle(Offer, (ids, from) => this.wanted(ids, from))
  }

  async store (request: StoreRequest, from: MessageSource, record = fromWire(request.record)): Promise<StoreReply> {
    const { status, later } = await this.admit(record, request, from)

    return { status, later, time: this.components.endpoint.clock.date() }
  }

  select ({ keyId, publisher }: Selection): Held[] {
    return this.components.store.index.select(keyId, this.components.endpoint.clock.date(), publisher)
  }

  private async storeIfNear (wire: WireRecord, family: Family, from: MessageSource, room: number): Promise<{ verdict: StoreReply | undefined, closest: ContactList }> {
    const record = fromWire(wire)
    const { contacts, near } = this.locate(record.keyId, family, from)
    const verdict = near ? await this.store({ mode: 'put', grace: 0, record }, from, record) : undefined

    // a stale copy is replaced wherever the lookup finds one
    if (!near && this.select(record).length > 0) {
      await this.store({ mode: 'cache', grace: 0, record }, from, record)
    }

    return { verdict, closest: { family, contacts: contacts.slice(0, contactsThatFit(family, room - VERDICT_LENGTH)) } }
  }

  /**
   * The contacts to name, and whether we are among the closest. The asker is named to nobody, but has its rank.
   */
  private locate (keyId: NodeId, family: Family, asker: MessageSource): { contacts: Contact[], near: boolean } {
    const { endpoint: { id }, routing, settings } = this.components
    const contacts = routing.introduce(keyId, asker, family, MAX_BODY_LENGTH)
    const closer = (asker.serving ? [asker, ...contacts] : contacts).filter(other => compareDistance(keyId, other.id, id) < 0)

    return { contacts, near: closer.length < settings.replicas }
  }

  private async admit (record: SignedRecord, { mode, grace }: StoreRequest, from: MessageSource): Promise<Receipt> {
    const { endpoint, store } = this.components

    if (!endpoint.reachability.serves(from.address)) {
      return { status: 'not-serving' }
    }

    if (!store.index.byId.has(record.id) && !isGenuine(this.components, record, from)) {
      return { status: 'invalid' }
    }

    const receipt = await store.admit(record, { origin: originOf(from.address.host), grace, cached: mode === 'cache' })

    if (mode === 'replica') {
      noteHolder(store.index.byId.get(record.id), from.id)
    } else if (mode === 'bridge' && receipt.status === 'stored') {
      await this.cross(record, from)
    }

    return receipt
  }

  /**
   * Passes a record to the family that its sender cannot reach. Once only, so that a replay does nothing.
   */
  private async cross (record: SignedRecord, from: MessageSource): Promise<void> {
    const { endpoint, routing, settings, store, counters } = this.components
    const family = familyOf(from.address.host)
    const held = store.index.byId.get(record.id)

    if (held == null || this.crossed.has(held) || !endpoint.families().includes(otherFamily(family))) {
      return
    }

    // far from the key, our table is too thin to tell
    const near = isAmong(endpoint.id, record.keyId, routing.closest(record.keyId, settings.replicas, family), settings.replicas)

    if (near && !familiesDiverge(this.components, record.keyId, family)) {
      return
    }

    if (!this.crossings.full && (this.crossingRates ??= new KeyedBuckets(CROSSING_RATE)).take(originOf(from.address.host), endpoint.clock.now())) {
      this.crossed.add(held)
      counters.bridged++
      await within(endpoint.clock, CROSSING_TIMEOUT / 2, this.crossings.run(async () => this.components.replicator.cross(record, otherFamily(family))))
    } else {
      counters.busy++
    }
  }

  private async find (request: Selection & { family: Family }, from: MessageSource, room: number): Promise<FindReply> {
    const { endpoint, store } = this.components
    const { keyId, family } = request
    const time = endpoint.clock.date()
    const held = this.select(request)
    const length = held.reduce((sum, item) => sum + servedLength(item, time), 0)
    const { contacts, near } = this.locate(keyId, family, from)
    const space = room - FIND_REPLY_OVERHEAD
    const inline = held.length === 0 || length <= space - contactListLength(family, Math.min(MIN_CONTACTS, contacts.length))
    const records = inline && held.length > 0 ? await store.readAll(() => this.select(request)) : []
    const left = space - recordsLength(records)

    return {
      time,
      near,
      claimant: store.index.claimant(keyId, time),
      records,
      summary: inline ? undefined : { length, digest: digestOfSet(held.map(({ id, kind, until }) => ({ id, hasValue: kind !== 'tombstone' && until > time }))) },
      closest: { family, contacts: contacts.slice(0, contactsThatFit(family, left)) }
    }
  }

  private async page (request: Selection & { after?: string }, room: number): Promise<{ records: SignedRecord[], skipped: boolean, more: boolean }> {
    const page = { skipped: false, more: false }

    const records = await this.components.store.readAll(() => {
      const now = this.components.endpoint.clock.date()
      const rest = this.select(request).filter(({ id }) => id > (request.after ?? '')).sort((a, b) => a.id < b.id ? -1 : 1)
      const small = rest.filter(held => servedLength(held, now) <= MAX_INLINE_LENGTH)
      let left = room - PAGE_OVERHEAD
      const fitting = small.filter(held => (left -= servedLength(held, now)) >= 0)

      page.skipped = small.length < rest.length
      page.more = fitting.length < small.length

      return fitting
    })

    return { records, ...page }
  }

  private wanted (ids: string[], from: MessageSource): number[] | undefined {
    const { endpoint, store } = this.components

    if (!endpoint.reachability.serves(from.address)) {
      return undefined
    }

    return ids.flatMap((id, position) => {
      const held = store.index.byId.get(id)
      noteHolder(held, from.id)

      return held == null || held.cached ? [position] : []
    })
  }
}
