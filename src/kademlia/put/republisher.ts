import { Alarm, asError, jitter, sleep } from '../../base/index.ts'
import { idFromBytes } from '../../wire/index.ts'
import { detach } from '../context.ts'
import { signRecord, supersedes } from '../record.ts'
import { audit } from './audit.ts'
import { KeptValues } from './kept.ts'
import { redate } from './redate.ts'
import { RenewalWindow } from './renewal-window.ts'
import type { Kept } from './kept.ts'
import type { PutProgress } from './progress.ts'
import type { Dating } from './redate.ts'
import type { Clock } from '../../base/index.ts'
import type { Signer } from '../../crypto/backend.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Body } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord, Verifier } from '../record.ts'
import type { RecordDatastore } from '../store/datastore.ts'

const RETRY_DELAY = 10_000

/**
 * How soon a backlog should be gone, unless its values are shorter-lived still
 */
const HORIZON = 10_000

/**
 * The longest between looks at the list
 */
const TICK = 5_000

/**
 * The longest that we take it on trust that the holders still have a value
 */
const AUDIT_INTERVAL = 3 * 60_000

/**
 * Each wake-up scans all that is kept, so the more there is, the rarer they are: one ms for this many
 */
const KEPT_PER_MS = 64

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
 * Renews the values that the user asked to keep. A renewal has a new expiry but
 * the old version, so it loses to any delete or replacement since, even one by another process.
 */
export class Republisher {
  readonly kept: KeptValues
  private readonly components: RepublisherComponents
  private readonly clock: Clock
  private readonly alarm: Alarm
  private readonly window = new RenewalWindow()
  private readonly running = new Set<Kept>()

  /**
   * What is due, the most urgent last
   */
  private queue: Kept[] = []
  private auditAt: number

  /**
   * A run of failures is `recovering` once a renewal has worked, and over when none fails any more
   */
  private health: 'well' | 'warned' | 'recovering' = 'well'

  constructor (components: RepublisherComponents) {
    const clock = this.clock = components.endpoint.clock

    this.components = components
    this.kept = new KeptValues(components.storage, clock)
    this.alarm = new Alarm(clock, () => { this.tick() }, components.signal)
    this.auditAt = clock.now() + AUDIT_INTERVAL
    this.kept.onEmpty.on(() => {
      this.alarm.clear()
      this.health = 'well'
    })
  }

  /**
   * How many values should have been renewed by now, and have not been
   */
  get backlog (): number {
    const now = this.clock.now()

    return this.kept.all().filter(({ due, failing }) => due <= now || failing === true).length
  }

  async load (signers: Signer[]): Promise<void> {
    const { routing, storage, signal, log, endpoint: { monitor } } = this.components

    await this.kept.load()
    signers.forEach(signer => { this.offerSigner(signer) })

    for (const [publisher, signer] of this.kept.signers) {
      if (signer == null) {
        storage.warn(new Error(`the values kept by publisher ${publisher} are not renewed until its publisherKey is given again`))
      }
    }

    // after a time offline the network may have lost what we keep
    routing.onJoin.on(() => { this.hurry(this.kept.all()) }, signal)
    monitor.onChange.on(() => { this.hurry(this.kept.all().filter(({ failing }) => failing)) }, signal)
    monitor.onClockStep.on(() => {
      log('all %d kept values are due, since their lifetimes went by another date', this.kept.size)
      this.hurry(this.kept.all())
    }, signal)
  }

  /**
   * Holds on to the signer if something kept is waiting for it
   */
  offerSigner (signer: Signer): void {
    const { signers } = this.kept
    const publisher = idFromBytes(signer.publicKey)

    if (signers.has(publisher) && signers.get(publisher) == null) {
      signers.set(publisher, signer)
      this.hurry(this.kept.all().filter(kept => kept.publisher === publisher))
    }
  }

  /**
   * `progress` is that of the put. Without it, the put is under way, and is repeated soon unless it succeeds.
   */
  async keep (record: SignedRecord, ttl: number, signer: Signer, progress?: PutProgress): Promise<void> {
    const kept = await this.kept.add(record, ttl, signer)

    if (kept != null && progress != null) {
      this.conclude(kept, record, progress)
    } else if (kept != null) {
      this.plan(kept, RETRY_DELAY)
    }
  }

  private hurry (values: Kept[]): void {
    for (const kept of values) {
      this.plan(kept, 0)
    }
  }

  private plan (kept: Kept, delay: number): void {
    kept.due = this.clock.now() + delay
    this.wakeIn(delay)
  }

  private wakeIn (delay: number): void {
    if (this.kept.size > 0) {
      this.alarm.advance(this.clock.now() + Math.min(Math.max(delay, this.kept.size / KEPT_PER_MS), TICK))
    }
  }

  private tick (): void {
    const { clock, kept: { signers }, components: { endpoint } } = this
    const now = clock.now()
    const values = this.kept.all().filter(({ publisher }) => signers.get(publisher) != null)

    if (now >= this.auditAt) {
      this.auditAt = now + jitter(endpoint.random, AUDIT_INTERVAL, 0.1)
      detach(this.components, audit(this.components, values.filter(({ due, ttl }) => due > now && ttl / 2 > AUDIT_INTERVAL), kept => { this.hurry([kept]) }))
    }

    if (this.health === 'recovering' && !values.some(kept => kept.failing === true || this.hasLapsed(kept))) {
      this.health = 'well'
    }

    this.queue = values.filter(kept => kept.due <= now && !this.running.has(kept)).sort((a, b) => b.due - a.due)
    this.wakeIn(values.reduce((first, { due }) => due > now ? Math.min(first, due) : first, Infinity) - now)
    this.pump()
  }

  private hasLapsed ({ renewal }: Kept): boolean {
    return renewal != null && renewal.expires <= this.clock.date()
  }

  private pump (): void {
    const { queue, running, clock } = this

    for (let kept = queue.at(-1); kept != null && running.size < this.window.width(queue.length + running.size, Math.min(HORIZON, kept.ttl / 8)); kept = queue.at(-1)) {
      queue.pop()
      running.add(kept)
      detach(this.components, this.renew(kept).then(async () => {
        // with nobody to ask nothing has waited for I/O, and a long list would hold up the event loop
        await sleep(clock, 0, this.components.signal)
        running.delete(kept)
        this.pump()
      }))
    }
  }

  private async renew (kept: Kept): Promise<void> {
    const { routing, storage, counters, signal } = this.components
    await routing.whenJoined()

    const signer = this.kept.signers.get(kept.publisher)
    const startedAt = this.clock.now()

    try {
      const body = signer != null && this.kept.has(kept) ? (await storage.kept.read(kept.id))?.record.body : undefined

      if (signer == null || body == null) {
        return await this.drop(kept, 'its entry in the datastore is gone or damaged')
      }

      const stored = await this.publish(kept, signer, body)
      counters.renewed += Number(stored)
      this.window.note(startedAt, this.clock.now(), stored)
    } catch (error) {
      signal.throwIfAborted()
      this.fail(kept, asError(error))
    }
  }

  private async publish (kept: Kept, signer: Signer, body: Body, { version, outlasts }: Dating = { version: kept.version }): Promise<boolean> {
    const { clock, components: { verifier, refresh, deliver, log } } = this
    const record = signRecord(signer, { kind: kept.kind, keyId: kept.keyId, version, expires: Math.max(clock.date() + kept.ttl, (outlasts ?? 0) + 1) }, refresh(body))

    verifier.trust(record)
    const progress = await deliver(record)
    const { later, replicas, failures } = progress

    if (later != null && later.version !== kept.version && later.version > version && supersedes(later, record)) {
      log('stopped renewing our value under %k: another process has replaced it', kept.keyId)
      await (version === kept.version || kept.since != null ? this.kept.forget(kept, other => other === kept) : this.drop(kept, 'it was put while the clock was wrong, and the network has another write by its publisher'))

      return true
    }

    const redated = replicas === 0 ? redate(kept, { version, outlasts }, failures, clock) : undefined

    if (redated != null) {
      return this.publish(kept, signer, body, redated)
    }

    const current = version === kept.version || replicas === 0 ? kept : await this.kept.add(record, kept.ttl, signer, kept)

    return current != null && this.conclude(current, record, progress)
  }

  /**
   * Plans the next renewal, and tells whether the value is in the network
   */
  private conclude (kept: Kept, record: SignedRecord, progress: PutProgress): boolean {
    const { replicas, witness, heldHere } = progress
    const { routing, endpoint } = this.components

    if (replicas === 0 && !(heldHere && routing.isAlone())) {
      this.fail(kept, progress.explain())

      return false
    }

    // only now is it clear that no failure has a better reason to give
    if (this.health === 'well' && this.hasLapsed(kept)) {
      this.warn(`${this.kept.all().filter(other => this.hasLapsed(other)).length} kept values have lapsed by this node's clock, because it slept, the clock jumped or it renews too slowly; they are being renewed`)
    }

    this.health = this.health === 'well' ? 'well' : 'recovering'
    kept.failing = false
    kept.renewal = { id: record.id, expires: record.expires, witness }
    this.plan(kept, jitter(endpoint.random, Math.min(kept.ttl / 2, record.expires - kept.ttl / 2 - this.clock.date(), witness == null ? AUDIT_INTERVAL : Infinity), 0.1))

    return true
  }

  private fail (kept: Kept, cause: Error): void {
    kept.failing = true
    this.plan(kept, Math.min(kept.ttl / 8, RETRY_DELAY))
    this.warn(`could not renew a kept value, and will keep trying: ${cause.message}`, cause)
  }

  private async drop (kept: Kept, reason: string): Promise<void> {
    if (this.kept.has(kept)) {
      this.components.storage.warn(new Error(`a kept value is not renewed any more: ${reason}`))
      await this.kept.forget(kept, other => other === kept)
    }
  }

  private warn (message: string, cause?: Error): void {
    if (this.health === 'well') {
      this.components.storage.warn(new Error(message, { cause }))
    }

    this.health = 'warned'
  }
}
