import { Alarm, Hook, UNWANTED, asError, backOff, jitter } from '../../base/index.ts'
import { compareDistance } from '../../wire/index.ts'
import { NoPeersError } from '../errors.ts'
import { SPACE, hasValue, isPlausible, keyIdOf } from '../record.ts'
import { WatchedHolders } from './holders.ts'
import { KeyView } from './view.ts'
import type { WatchedHolder } from './holders.ts'
import type { Semaphore } from '../../base/index.ts'
import type { NodeId, Push } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { Fetcher } from '../get/fetcher.ts'
import type { UnsignedValues } from '../internal.ts'
import type { SignedRecord } from '../record.ts'
import type { RecordStore } from '../store/store.ts'

/**
 * The time from one read to the next: while holders push, while they do not, and after a failure
 */
const REFRESH = 60_000
const POLL = 2_000
const RETRY = { first: 1_000, max: 15_000 }

/**
 * However many keys are polled, each takes this much of the time between rounds
 */
const POLL_SHARE = 100

/**
 * The least time from the start of one read to the start of the next, unless a caller waits for it
 */
const MIN_GAP = 200

export interface KeyWatchComponents extends KademliaContext {
  fetcher: Fetcher
  store: RecordStore
  reads: Semaphore

  /**
   * The watches that cannot rely on pushes
   */
  polling: Set<KeyWatch>
  unsigned(): UnsignedValues | undefined
  warn(warning: Error): void
}

/**
 * Keeps the view of one key current, for all who watch it on this node. Pushes bring what fits a packet. A read, which is
 * a get, brings the rest, finds the holders, and alone can tell that a value has gone without a successor.
 */
export class KeyWatch {
  readonly view = new KeyView()
  readonly onChange = new Hook()
  readonly holders: WatchedHolders
  users = 0

  /**
   * A caller is past its first read, and so would not hear of a failure but by a warning
   */
  established = false

  /**
   * The view mixes pushed records with ones that may be out of date, so the key may never have been in this state. A read ends that.
   */
  stale = false
  private readonly components: KeyWatchComponents
  private readonly key: Uint8Array
  private readonly keyId: NodeId
  private readonly closed = new AbortController()
  private readonly alarm: Alarm

  /**
   * For those who wait for a read that has not begun yet
   */
  private next?: PromiseWithResolvers<void>

  /**
   * The closest node that we have met since the last read began, and which may belong among the holders
   */
  private newcomer?: NodeId
  private reading = false
  private startedAt = -Infinity
  private endedAt = -Infinity
  private refreshAt = Infinity
  private failures = 0
  private warned = false

  /**
   * How far our clock is ahead of the holders'
   */
  private skew = 0

  constructor (components: KeyWatchComponents, key: Uint8Array) {
    this.components = components
    this.key = key
    this.keyId = keyIdOf(SPACE.user, key)
    this.alarm = new Alarm(components.endpoint.clock, () => { void this.read() }, this.closed.signal)
    this.holders = new WatchedHolders(components, this.keyId, () => { this.plan() })
  }

  /**
   * Settles as a read that begins after this call does
   */
  async refresh (): Promise<void> {
    const { promise } = this.next ??= Promise.withResolvers()
    this.plan()

    return promise
  }

  readSoon (): void {
    this.refreshAt = Math.min(this.refreshAt, this.startedAt + MIN_GAP)
    this.plan()
  }

  /**
   * A node has entered our routing table
   */
  handleContact (id: NodeId): void {
    if (this.holders.lacks(id) && (this.newcomer == null || compareDistance(this.keyId, id, this.newcomer) < 0)) {
      this.newcomer = id
      this.plan()
    }
  }

  /**
   * This node has stored a record under the key
   */
  handleStored (record: SignedRecord): void {
    this.add([record]) ? this.plan() : this.readSoon()
  }

  /**
   * Takes checked records, and tells whether it took them all
   */
  private add (records: SignedRecord[]): boolean {
    const { view, components: { endpoint: { clock } } } = this
    const before = view.records
    const date = clock.date() - this.skew
    const tookAll = view.handlePush(records.filter(record => isPlausible(record, clock.date())), clock.now(), date)

    if (view.records !== before) {
      this.stale ||= this.failures > 0 || view.records.some(record => hasValue(record) && record.expires <= date)
      this.stale ? this.readSoon() : this.onChange.emit()
    }

    return tookAll
  }

  /**
   * `records` are those of the push that are news, or `undefined` if they were not looked at
   */
  handlePush (holder: WatchedHolder, { digest, closer }: Push, records?: SignedRecord[]): void {
    if (records == null || !this.add(records) || closer) {
      holder.alarm = 'certain'
    }

    if (digest != null) {
      holder.digest = digest
      holder.alarm ??= 'digest'
    }

    this.plan()
  }

  close (): void {
    this.closed.abort(UNWANTED)
    this.holders.keepOnly([])
    this.components.polling.delete(this)
  }

  private plan (): void {
    const { view, holders, endedAt, components: { endpoint: { clock }, store, polling, unsigned } } = this

    if (this.reading || this.closed.signal.aborted) {
      return
    }

    // v0 nodes never push
    const polls = !holders.suffice || unsigned() != null
    polls ? polling.add(this) : polling.delete(this)

    const due = this.failures > 0
      ? []
      : [
          view.confirmAt,
          this.newcomer != null && holders.lacks(this.newcomer) ? this.startedAt + MIN_GAP : Infinity,
          polls ? endedAt + Math.max(POLL, polling.size * POLL_SHARE) : Infinity,
          ...holders.alarmed(() => view.digest).map(({ heededFrom }) => Math.max(heededFrom, this.startedAt + MIN_GAP))
        ]

    // no push tells of the end of a value that only we hold
    const date = clock.date()
    const ends = store.index.byKeyId.of(this.keyId).filter(({ until }) => until > date).map(({ until }) => clock.now() + until - date + 1)
    this.refreshAt = Math.min(this.refreshAt, Math.max(Math.min(...ends), this.startedAt + MIN_GAP))

    this.alarm.set(this.next == null ? Math.min(this.refreshAt, ...due) : clock.now())
  }

  private async read (): Promise<void> {
    const { view, holders, next, components: { endpoint: { clock, random }, reads, counters } } = this
    const alarmed = holders.alarmed(() => view.digest).filter(({ heededFrom }) => heededFrom <= clock.now())
    const before = view.digest

    this.reading = true
    this.next = this.newcomer = undefined
    this.startedAt = clock.now()
    this.refreshAt = Infinity
    alarmed.forEach(holder => { holder.alarm = undefined })
    counters.watchReads++

    try {
      await reads.run(async () => this.fetch())
      this.failures = 0
      this.warned = this.stale = false
      next?.resolve()
      this.onChange.emit()
    } catch (error) {
      this.failures++
      next?.reject(error)
      this.report(asError(error))
    }

    const now = this.endedAt = clock.now()

    for (const holder of view.digest === before ? alarmed : []) {
      holder.heededFrom = now + holder.falseAlarms.reserve(now)
    }

    this.refreshAt = Math.min(this.refreshAt, now + jitter(random, this.failures === 0 ? REFRESH : backOff(RETRY, this.failures - 1)))
    this.reading = false
    this.plan()
  }

  private async fetch (): Promise<void> {
    const { view, keyId, closed: { signal }, components: { endpoint: { clock }, fetcher, settings, unsigned: bridge } } = this
    const startedAt = clock.now()

    signal.throwIfAborted()

    // never by our proxy, which would not tell who the holders are
    const [found, unsigned] = await Promise.all([fetcher.fetch({ keyId, publisher: undefined }, settings.replicas, signal, view.records), bridge()?.get(this.key, { signal })])
    const { failure, askedNobody, holders = [] } = found

    signal.throwIfAborted()

    // among v0 nodes alone there is nobody to ask for signed values
    const failed = failure != null && !(askedNobody === true && unsigned?.answered === true)

    if (!failed || !(failure instanceof NoPeersError)) {
      this.holders.follow(holders)
    }

    if (failed) {
      throw failure
    }

    this.skew = holders.map(({ skew }) => skew).sort((a, b) => a - b)[holders.length >> 1] ?? 0
    view.handleRead({ ...found, unsigned, startedAt, date: clock.date() - this.skew })
  }

  /**
   * Warns once for each run of failures
   */
  private report (error: Error): void {
    const { counters, log, warn, signal } = this.components

    if (this.closed.signal.aborted || signal.aborted) {
      return
    }

    counters.watchFailures++
    log('could not read %k for its watch: %e', this.keyId, error)

    if (!this.warned && this.established) {
      this.warned = true
      warn(new Error(`the watch of key ID ${this.keyId} may be out of date, and keeps trying: ${error.message}`, { cause: error }))
    }
  }
}
