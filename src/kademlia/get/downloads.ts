import { raceSignal } from 'race-signal'
import { Alarm, UNWANTED, asError, backOff } from '../../base/index.ts'
import { digestOfSet } from '../client/checks.ts'
import { MIN_PACE } from '../client/frames.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { Selection, Summary } from '../../wire/index.ts'
import type { RecordClient } from '../client/client.ts'
import type { Voter } from '../closest.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord } from '../record.ts'

/**
 * How long a download may lag before another holder of the same records is tried beside it. Each further one gets longer.
 */
export const HEDGE_DELAY = { first: 2_000, max: 30_000 }

/**
 * However well a download began, this much silence makes it lag
 */
const MAX_STALL = 10_000
const ROUND_TRIPS = 6

/**
 * A node that has records which did not fit its reply
 */
export interface Holder extends Voter {
  readonly from: MessageSource
  onRecords(records: SignedRecord[]): void
}

/**
 * The holders that gave one summary, and so are read once between them
 */
interface SameRecords {
  readonly waiting: Set<Holder>
  readonly cancel: AbortController

  /**
   * Resolves once the latest attempt has ended or lags
   */
  turn: Promise<void>
  attempts: number
  records?: SignedRecord[]
  failure?: Error
}

function digestOfRecords (records: SignedRecord[]): string {
  return digestOfSet(records.map(({ id, body }) => ({ id, hasValue: body != null })))
}

export interface DownloadsComponents extends KademliaContext {
  client: RecordClient
}

/**
 * Fetches, for one get, the records that holders have only summed up. Of holders that
 * agree it reads one, and turns to the next only if that one fails or lags: on a slow
 * link, a second copy would take the room of the first.
 */
export class Downloads {
  /**
   * Records from downloads that broke off
   */
  readonly partial: SignedRecord[] = []
  private readonly components: DownloadsComponents
  private readonly selection: Selection
  private readonly groups = new Map<string, SameRecords>()
  private readonly running = new Set<Promise<void>>()
  private patientUntil = 0
  private slowestReply = 0

  constructor (components: DownloadsComponents, selection: Selection, known?: SignedRecord[]) {
    this.components = components
    this.selection = selection

    if (known != null) {
      this.groupFor(digestOfRecords(known)).records = known
    }
  }

  get busy (): boolean {
    return this.running.size > 0
  }

  /**
   * No attempt has just begun, and none has had a byte for a while
   */
  get stalled (): boolean {
    return this.components.endpoint.clock.now() >= this.patientUntil + ROUND_TRIPS * this.slowestReply
  }

  /**
   * The holders whose records we do not have
   */
  get missing (): Holder[] {
    return [...this.groups.values()].flatMap(({ waiting }) => [...waiting])
  }

  get failure (): Error | undefined {
    return [...this.groups.values()].find(({ waiting, failure }) => waiting.size > 0 && failure != null)?.failure
  }

  /**
   * A download takes several round trips to begin, and replies that are slow show that those are long
   */
  noteReply (rtt: number): void {
    this.slowestReply = Math.max(this.slowestReply, rtt)
  }

  add (holder: Holder, summary: Summary): void {
    const group = this.groupFor(summary.digest)

    if (group.records != null) {
      holder.onRecords(group.records)
      return
    }

    const next = Promise.withResolvers<void>()
    const attempt = group.turn.then(async () => this.attempt(group, holder, summary, next.resolve)).finally(() => this.running.delete(attempt))

    group.waiting.add(holder)
    group.turn = next.promise
    this.running.add(attempt)
  }

  /**
   * Resolves once nothing is under way
   */
  async idle (): Promise<void> {
    // a set's iterator goes on to what is added meanwhile
    for (const attempt of this.running) {
      await attempt
    }
  }

  cancel (): void {
    this.groups.forEach(({ cancel }) => { cancel.abort(UNWANTED) })
  }

  private groupFor (digest: string): SameRecords {
    const group = this.groups.get(digest) ?? { waiting: new Set(), cancel: new AbortController(), turn: Promise.resolve(), attempts: 0 }
    this.groups.set(digest, group)

    return group
  }

  private async attempt (group: SameRecords, holder: Holder, { digest, length }: Summary, passTurn: () => void): Promise<void> {
    const { endpoint: { clock }, client, log } = this.components
    const { signal } = group.cancel
    const delay = backOff(HEDGE_DELAY, group.attempts++)
    let dueAt = clock.now() + delay
    let inPace = true

    const leavePace = (): void => {
      inPace = false
      lag.clear()
      passTurn()
    }
    const lagsAt = (): number => dueAt + ROUND_TRIPS * this.slowestReply
    const lag = new Alarm(clock, () => { clock.now() < lagsAt() ? lag.set(lagsAt()) : leavePace() })
    const onProgress = (bytes: number): void => {
      dueAt = Math.min(dueAt + bytes / MIN_PACE, clock.now() + Math.max(delay, MAX_STALL))
      lag.set(inPace ? dueAt : Infinity)
      this.patientUntil = Math.max(this.patientUntil, clock.now() + (bytes === 0 ? delay : MAX_STALL))
    }

    onProgress(0)

    try {
      signal.throwIfAborted()
      const { records, failure } = await raceSignal(client.read(holder.from, this.selection, length, { signal, onProgress }), signal)

      if (failure != null) {
        this.partial.push(...records)
        throw failure
      }

      this.deliver(group, holder, records, digestOfRecords(records) === digest)
    } catch (error) {
      if (!signal.aborted) {
        log('could not download %k from %a: %e', this.selection.keyId, holder.from.address, error)
        group.failure ??= asError(error)
      }
    } finally {
      leavePace()
    }
  }

  /**
   * Records that have changed since the summary speak only for the holder that sent them
   */
  private deliver (group: SameRecords, holder: Holder, records: SignedRecord[], asSummed: boolean): void {
    for (const served of asSummed ? group.waiting : [holder]) {
      group.waiting.delete(served)
      served.onRecords(records)
    }

    if (asSummed) {
      group.records = records
      group.cancel.abort(UNWANTED)
    }
  }
}
