import { Alarm, CapacityError, ListMap, Semaphore, asError, forEachLimited, jitter, sleep } from '../../base/index.ts'
import { idFromBytes } from '../../wire/index.ts'
import { detach } from '../context.ts'
import { fromWire, signRecord, supersedes } from '../record.ts'
import type { PutProgress } from './progress.ts'
import type { Signer } from '../../crypto/backend.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Body, NodeId } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { Ranked, SignedRecord, Verifier } from '../record.ts'
import type { RecordDatastore } from '../store/datastore.ts'

const MAX_KEPT = 65_536
const PARALLEL_RENEWALS = 8
const RETRY_DELAY = 30_000

/**
 * Each wake-up scans all that is kept, so the more there is, the rarer they are: one ms for this many
 */
const KEPT_PER_MS = 64

interface Kept extends Ranked {
  readonly ttl: number
  due: number
}

function slotOf ({ keyId, publisher }: Pick<Ranked, 'keyId' | 'publisher'>): string {
  return keyId + publisher
}

export interface RepublisherComponents extends KademliaContext {
  routing: Routing
  verifier: Verifier
  storage: RecordDatastore
  deliver(record: SignedRecord): Promise<PutProgress>

  /**
   * Brings a value up to date as it is renewed
   */
  refresh(body: Body): Body
}

/**
 * Renews the values that the user asked to keep. A renewal has a new expiry
 * but the old version, so it loses to any delete or replacement since, even one by another process.
 */
export class Republisher {
  size = 0

  private readonly components: RepublisherComponents
  private readonly slots = new ListMap<string, Kept>()

  /**
   * Secret keys are never written to disk, so after a restart a record waits here for its key to be given again
   */
  private readonly signers = new Map<NodeId, Signer | undefined>()
  private readonly changes = new Semaphore('changes to kept values', 1, Infinity)
  private readonly alarm: Alarm
  private renewing = false

  constructor (components: RepublisherComponents) {
    this.components = components
    this.alarm = new Alarm(components.endpoint.clock, () => { detach(components, this.renewDue()) }, components.signal)
  }

  async load (signers: Signer[]): Promise<void> {
    for await (const { record, ttl } of this.components.storage.kept.scan(this.components.endpoint.clock)) {
      this.remember(fromWire(record), ttl, 0)
    }

    signers.forEach(signer => { this.offerSigner(signer) })

    for (const [publisher, signer] of this.signers) {
      if (signer == null) {
        this.components.storage.warn(new Error(`the values kept by publisher ${publisher} are not renewed until its publisherKey is given again`))
      }
    }

    // after a time offline the network may have lost what we keep
    this.components.routing.onJoin.on(() => { this.hurry(() => true) }, this.components.signal)
  }

  /**
   * Holds on to the signer if something kept is waiting for it
   */
  offerSigner (signer: Signer): void {
    const publisher = idFromBytes(signer.publicKey)

    if (this.signers.has(publisher) && this.signers.get(publisher) == null) {
      this.signers.set(publisher, signer)
      this.hurry(kept => kept.publisher === publisher)
    }
  }

  checkRoom (record: SignedRecord): void {
    if (this.size >= MAX_KEPT && this.slots.get(slotOf(record))?.some(kept => supersedes(record, kept)) !== true) {
      throw new CapacityError(`this node keeps ${MAX_KEPT} values already; delete some first`)
    }
  }

  async keep (record: SignedRecord, ttl: number, signer: Signer): Promise<void> {
    await this.changes.run(async () => {
      const due = this.nextRenewal(ttl)

      await this.components.storage.kept.write(record.id, { ttl, record })
      this.remember(record, ttl, due)
      this.signers.set(record.publisher, signer)
      this.wakeAt(due)
    })
    await this.release(record)
  }

  /**
   * Stops renewing what `record` supersedes
   */
  async release (record: Ranked): Promise<void> {
    await this.forget(record, kept => supersedes(record, kept))
  }

  async forget (where: Pick<Ranked, 'keyId' | 'publisher'>, chosen: (kept: Kept) => boolean = () => true): Promise<void> {
    const slot = slotOf(where)

    if (!this.slots.has(slot)) {
      return
    }

    await this.changes.run(async () => {
      const leaving = this.slots.of(slot).filter(chosen)
      this.slots.remove(slot, chosen)
      this.size -= leaving.length

      if (this.size === 0) {
        this.alarm.clear()
        this.signers.clear()
      }

      await Promise.all(leaving.map(async ({ id }) => this.components.storage.kept.remove(id)))
    })
  }

  private remember ({ id, kind, keyId, publisher, version, expires, digest }: Ranked, ttl: number, due: number): void {
    const kept = { id, kind, keyId, publisher, version, expires, digest, ttl, due }

    this.slots.add(slotOf(kept), kept)
    this.signers.set(publisher, this.signers.get(publisher))
    this.size++
  }

  private * all (): Generator<Kept> {
    for (const slot of this.slots.values()) {
      yield * slot.filter(({ publisher }) => this.signers.get(publisher) != null)
    }
  }

  private hurry (chosen: (kept: Kept) => boolean): void {
    for (const kept of this.all()) {
      if (chosen(kept)) {
        kept.due = 0
        this.wakeAt(0)
      }
    }
  }

  /**
   * Renewals are due by the date, which runs on while a machine sleeps, as lifetimes do
   */
  private nextRenewal (ttl: number): number {
    const { clock, random } = this.components.endpoint

    return clock.date() + jitter(random, ttl / 2, 0.1)
  }

  private wakeAt (date: number): void {
    const { clock } = this.components.endpoint

    if (!this.renewing) {
      this.alarm.advance(clock.now() + Math.min(Math.max(date - clock.date(), this.size / KEPT_PER_MS), this.components.settings.restoreInterval))
    }
  }

  private async renewDue (): Promise<void> {
    const { endpoint, routing } = this.components
    this.renewing = true

    try {
      await routing.whenJoined()
      const now = endpoint.clock.date()
      await forEachLimited([...this.all()].filter(({ due }) => due <= now), PARALLEL_RENEWALS, async kept => this.renew(kept))
    } finally {
      this.renewing = false

      if (this.size > 0) {
        this.wakeAt([...this.all()].reduce((first, { due }) => Math.min(first, due), Infinity))
      }
    }
  }

  private async renew (kept: Kept): Promise<void> {
    const { endpoint, counters, verifier, signal } = this.components
    const { id, kind, keyId, version, ttl } = kept
    const signer = this.signers.get(kept.publisher)

    if (signer == null || this.slots.get(slotOf(kept))?.includes(kept) !== true) {
      return
    }

    kept.due = endpoint.clock.date() + Math.min(ttl / 8, RETRY_DELAY)

    try {
      const body = (await this.components.storage.kept.read(id))?.record.body

      if (body == null) {
        return await this.forget(kept, other => other === kept)
      }

      const record = signRecord(signer, { kind, keyId, version, expires: endpoint.clock.date() + ttl }, this.components.refresh(body))
      verifier.trust(record)
      const { replicas, later } = await this.components.deliver(record)

      if (later != null && later.version > version && supersedes(later, record)) {
        await this.forget(kept, other => other === kept)
      } else if (replicas > 0) {
        kept.due = this.nextRenewal(ttl)
        counters.renewed++
      } else {
        // with nobody to ask nothing has waited for I/O, and a long list would hold up the event loop
        await sleep(endpoint.clock, 0, signal)
      }
    } catch (err) {
      signal.throwIfAborted()
      this.components.storage.warn(new Error(`could not renew a kept value: ${asError(err).message}`, { cause: err }))
    }
  }
}
