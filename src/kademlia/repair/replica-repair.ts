import { Alarm, ListMap, forEachLimited, jitter, sleep } from '../../base/index.ts'
import { MAX_OFFER, Offer } from '../../wire/index.ts'
import { isAmong } from '../closest.ts'
import { detach } from '../context.ts'
import { PutProgress } from '../put/progress.ts'
import { ALONE, isKnownHolder, isOver, noteHolder, tagOf } from '../store/held.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { RecordClient, StoreOutcome } from '../client/client.ts'
import type { KademliaContext } from '../context.ts'
import type { Replicator } from '../put/replicator.ts'
import type { SignedRecord } from '../record.ts'
import type { Held } from '../store/held.ts'
import type { RecordStore } from '../store/store.ts'

/**
 * How many records a pass looks at between turns of the event loop
 */
const SLICE = 128

/**
 * Every holder learns of a newcomer at once. Spread over this delay, the first sends it the records and the rest only offer.
 */
const HAND_OVER_DELAY = 3000

/**
 * A holder can lose its records and keep its ID, so who holds what is checked afresh after this many passes
 */
const PASSES_BETWEEN_CHECKS = 30
const MAX_PEERS = 64
const MAX_NEWCOMERS = 256
const STORES_IN_FLIGHT = 4

/**
 * Outcomes that say nothing about the record, and end our visit to that node until the next pass
 */
const PASSING: Array<StoreOutcome['status']> = ['silent', 'congested', 'busy', 'not-serving', 'write-failed']

interface Visit {
  readonly contact: Contact
  readonly records: Held[]
}

/**
 * We stored it while alone, so its key may lie anywhere, and it takes a lookup to find its holders
 */
function isStranded ({ origin, holders }: Held): boolean {
  return origin === ALONE && holders == null
}

export interface ReplicaRepairComponents extends KademliaContext {
  routing: Routing
  store: RecordStore
  client: RecordClient
  replicator: Replicator
}

/**
 * Keeps each record on the nodes closest to its key as they come and go, and drops the expired.
 *
 * A holder is close to its keys, so its own table says who else should hold
 * them, with no lookup. While nothing changes, a pass sends nothing.
 */
export class ReplicaRepair {
  readonly visiting = new Set<NodeId>()
  private readonly components: ReplicaRepairComponents
  private readonly alarm: Alarm
  private newcomers = new Set<number>()
  private passes = 0
  private passing = false
  private rescuing = false

  constructor (components: ReplicaRepairComponents) {
    this.components = components
    this.alarm = new Alarm(components.endpoint.clock, () => { detach(components, this.pass()) }, components.signal)
  }

  start (): void {
    const { routing, store, settings, signal } = this.components

    store.onStored.on(() => { this.schedule(settings.restoreInterval) }, signal)
    routing.onContact.on(contact => { this.welcome(contact) }, signal)
    this.schedule(settings.restoreInterval)
  }

  private welcome ({ id }: Contact): void {
    if (this.components.store.index.byId.size > 0) {
      if (this.newcomers.size < MAX_NEWCOMERS) {
        this.newcomers.add(tagOf(id))
      }

      this.scheduleHandOver()
    }
  }

  /**
   * A pass costs in proportion to the store, so a large one waits longer and gathers more newcomers
   */
  private scheduleHandOver (): void {
    this.schedule(HAND_OVER_DELAY + this.components.store.index.byKeyId.size / 2)
  }

  private schedule (delay: number): void {
    const { endpoint: { clock, random }, store } = this.components

    if (store.index.byId.size > 0 && !this.passing) {
      this.alarm.advance(clock.now() + jitter(random, delay))
    }
  }

  private async pass (): Promise<void> {
    const { endpoint, store, settings, signal } = this.components
    const visits = new Map<NodeId, Visit>()
    const stranded: Held[] = []
    const newcomers = this.newcomers
    const recheck = newcomers.size === 0 && ++this.passes % PASSES_BETWEEN_CHECKS === 0
    let over: Held[] = []
    let seen = 0

    this.newcomers = new Set()
    this.passing = true

    try {
      for (const [keyId, records] of store.index.byKeyId) {
        const now = endpoint.clock.date()
        const living = records.filter(held => held.until > now && !held.cached).sort((a, b) => a.since - b.since)

        over.push(...records.filter(held => isOver(held, now)))
        // one that has just entered the table may be back from a restart with nothing
        living.forEach(held => { held.holders = held.holders?.filter(tag => !recheck && !newcomers.has(tag)) })

        const displaced = this.plan(keyId, living.filter(held => !isStranded(held)), visits)
        stranded.push(...living.filter(held => isStranded(held) || (displaced && held.passedOn !== true)))

        if ((seen += records.length) >= SLICE) {
          await store.expire(over)
          await sleep(endpoint.clock, 0, signal)
          over = []
          seen = 0
        }
      }

      await store.expire(over)
      visits.forEach(visit => { detach(this.components, this.visit(visit)) })
      detach(this.components, this.rescue(stranded))
    } finally {
      this.passing = false
      this.schedule(settings.restoreInterval)

      if (this.newcomers.size > 0) {
        this.scheduleHandOver()
      }
    }
  }

  /**
   * Notes who should be offered these records, if we are close enough to their key to know.
   * Tells whether others have displaced us instead, as they do when two networks merge.
   */
  private plan (keyId: NodeId, records: Held[], visits: Map<NodeId, Visit>): boolean {
    const { endpoint, routing, settings: { replicas } } = this.components
    let displaced = false

    for (const family of records.length === 0 ? [] : endpoint.families()) {
      const closest = routing.closest(keyId, 2 * replicas, family)

      const far = closest.length > 0 && (!endpoint.reachability.serves(closest[0].address) || !isAmong(endpoint.id, keyId, closest, 2 * replicas))
      displaced ||= far

      if (far) {
        continue
      }

      for (const contact of closest.slice(0, isAmong(endpoint.id, keyId, closest, replicas) ? replicas - 1 : replicas)) {
        const tag = tagOf(contact.id)
        const lacking = records.filter(held => !isKnownHolder(held, tag))

        if (lacking.length > 0) {
          const visit = visits.get(contact.id) ?? { contact, records: [] }
          visits.set(contact.id, visit)
          visit.records.push(...lacking)
        }
      }
    }

    return displaced
  }

  private async visit ({ contact, records }: Visit): Promise<void> {
    if (this.visiting.has(contact.id) || this.visiting.size >= MAX_PEERS) {
      return
    }

    this.visiting.add(contact.id)

    try {
      for (let start = 0; start < records.length; start += MAX_OFFER) {
        await this.offer(contact, records.slice(start, start + MAX_OFFER))
      }
    } finally {
      this.visiting.delete(contact.id)
    }
  }

  private async offer (contact: Contact, batch: Held[]): Promise<void> {
    const { endpoint, store } = this.components
    const tag = tagOf(contact.id)
    const offered = batch.filter(held => store.index.byId.get(held.id) === held && !isKnownHolder(held, tag))

    if (offered.length === 0) {
      return
    }

    const { body: wanted } = await endpoint.rpc.request(Offer, contact, offered.map(({ id }) => id))
    const byKeyId = new ListMap<NodeId, Held>()

    offered.forEach((held, position) => {
      if (wanted.includes(position)) {
        byKeyId.add(held.keyId, held)
      } else {
        noteHolder(held, contact.id)
      }
    })

    // a key's records go one by one, oldest first, so that the first claim stays first
    await forEachLimited(byKeyId.values(), STORES_IN_FLIGHT, async records => {
      for (const held of records) {
        await this.send(contact, held)
      }
    })
  }

  private async send (contact: Contact, held: Held): Promise<void> {
    const { store, counters } = this.components
    const record = await store.read(held)

    if (record == null) {
      return
    }

    const { status, later } = await this.components.client.store(contact, record, 'replica', held.until - held.expires)

    if (PASSING.includes(status)) {
      throw new Error(`left off restoring to ${contact.id}: ${status}`)
    }

    // one that refuses is not asked again either
    noteHolder(held, contact.id)
    counters.restored += Number(status === 'stored')
    await this.heed(later, held)
  }

  /**
   * A tombstone is whole as a head; a later value will come with that node's own offer
   */
  private async heed (later: SignedRecord | undefined, { origin }: Held): Promise<void> {
    if (later?.kind === 'tombstone') {
      await this.components.store.admit(later, { origin })
    }
  }

  private async rescue (stranded: Held[]): Promise<void> {
    const { endpoint, store, routing, signal } = this.components
    let seen = 0

    if (this.rescuing || stranded.length === 0 || routing.closest(stranded[0].keyId, 1).length === 0) {
      return
    }

    this.rescuing = true

    try {
      await forEachLimited(stranded, STORES_IN_FLIGHT, async held => {
        // once the records or the contacts have gone, nothing below waits for the network
        if (++seen % (SLICE / STORES_IN_FLIGHT) === 0) {
          await sleep(endpoint.clock, 0, signal)
        }

        const record = store.index.byId.get(held.id) === held ? await store.read(held) : undefined
        const progress = record == null ? undefined : await this.components.replicator.replicate(record, new PutProgress(1))

        if (progress != null && (progress.later != null || progress.hasMinimum)) {
          held.holders ??= []
          held.passedOn = true
          await this.heed(progress.later, held)
        }
      })
    } finally {
      this.rescuing = false
    }
  }
}
