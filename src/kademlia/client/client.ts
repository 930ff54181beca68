import { CapacityError, asError } from '../../base/index.ts'
import { RDPRefusedError } from '../../rdp/index.ts'
import { MAX_INLINE_LENGTH, ReadRecords, Store, StoreIfNear, familyOf, recordLength } from '../../wire/index.ts'
import { HolderBusyError, ValueTooLargeError } from '../errors.ts'
import { MAX_BYTES_PER_KEY, MAX_RECORDS_PER_KEY, MAX_SKEW, fromWire, isLater, isPostDated } from '../record.ts'
import { ForgedRecordError, checkAnswer, isGenuine } from './checks.ts'
import type { ReadWatch } from './frames.ts'
import type { StreamClient } from './streams.ts'
import type { MessageSource, RequestOptions } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { Body, Contact, Selection, StoreMode, StoreReply, StoreRequest, StoreStatus, WireRecord } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord, Verifier } from '../record.ts'

/**
 * A smaller difference between two clocks cannot be told from the delay of a packet
 */
const NOTICEABLE_SKEW = 2000

/**
 * Up to this many bytes, paging takes fewer round trips than opening a stream
 */
const MAX_PAGED_LENGTH = 2 * MAX_INLINE_LENGTH

const MAX_EMPTY_PAGES = 4

/**
 * How long a dual-stack node may take over its put in the other family
 */
export const CROSSING_TIMEOUT = 3000

export interface StoreOutcome {
  /**
   * `congested` is our own queue of requests; `no-stream` means that a large record found no RDP to travel by
   */
  readonly status: StoreStatus | 'silent' | 'congested' | 'no-stream'
  readonly later?: SignedRecord

  /**
   * The node showed a later head that we cannot sign above, since by our clock it is post-dated
   */
  readonly outranked?: boolean

  /**
   * How far our clock is ahead of the node's
   */
  readonly skew?: number
}

export interface Download {
  readonly records: SignedRecord[]

  /**
   * Why these are not all that the node has
   */
  readonly failure?: Error
}

/**
 * By a clock that is ahead of ours, the record ends too soon
 */
export function needsGrace (status: StoreStatus, skew: number): boolean {
  return (status === 'stored' || status === 'expired') && -skew > NOTICEABLE_SKEW && -skew <= MAX_SKEW + NOTICEABLE_SKEW
}

export interface RecordClientComponents extends KademliaContext {
  verifier: Verifier

  /**
   * Absent without the rdp service
   */
  streams?: StreamClient
}

/**
 * Stores on one node, or reads from one, by packet or by stream as size demands
 */
export class RecordClient {
  private readonly components: RecordClientComponents

  constructor (components: RecordClientComponents) {
    this.components = components
  }

  /**
   * Throws unless we may put, and can carry, a record of this size
   */
  checkSize (body: Body): void {
    const { maxValueSize } = this.components.settings
    const size = body.value.length
    const length = recordLength({ body })

    if (size > maxValueSize) {
      throw new ValueTooLargeError(`the value is ${size} bytes, and the limit (kademlia.maxValueSize) is ${maxValueSize}`)
    }

    if (this.components.streams == null && length > MAX_INLINE_LENGTH) {
      const limit = MAX_INLINE_LENGTH - (length - size - body.key.length)

      throw new ValueTooLargeError(`key and value are ${body.key.length + size} bytes, and the limit without the rdp service is ${limit}`)
    }
  }

  /**
   * Rejects only when the node stops. `grace` is by our own clock.
   */
  async store (to: Contact, record: SignedRecord, mode: StoreMode, grace = 0): Promise<StoreOutcome> {
    const { clock } = this.components.endpoint

    try {
      let { body, from } = await this.send(to, { mode, grace, record })
      const skew = clock.date() - body.time

      if (needsGrace(body.status, skew)) {
        ({ body, from } = await this.send(to, { mode, grace: grace - skew, record }))
      }

      return { status: body.status, skew, ...this.checkLater(body.later, record, from) }
    } catch (err) {
      this.components.signal.throwIfAborted()

      if (err instanceof CapacityError || err instanceof HolderBusyError) {
        return { status: err instanceof CapacityError ? 'congested' : 'busy' }
      }

      return { status: recordLength(record) > MAX_INLINE_LENGTH ? 'no-stream' : 'silent' }
    }
  }

  /**
   * One step of a lookup. Without an `outcome`, the node does not hold the record as it should.
   */
  async storeIfNear (to: Contact, record: SignedRecord, options: RequestOptions): Promise<{ answer: Answer, outcome?: StoreOutcome }> {
    const { rpc, clock } = this.components.endpoint
    const { body: { verdict, closest }, from } = await rpc.request(StoreIfNear, to, { family: familyOf(to.address.host), record }, options)
    const answer = { from, contacts: closest.contacts }
    const skew = clock.date() - (verdict?.time ?? 0)

    if (verdict == null || needsGrace(verdict.status, skew)) {
      return { answer }
    }

    return { answer, outcome: { status: verdict.status, skew, ...this.checkLater(verdict.later, record, from) } }
  }

  /**
   * The head that a node offers as proof that `record` comes too late, if it is such proof
   */
  checkLater (wire: WireRecord | undefined, record: SignedRecord, from: MessageSource): Pick<StoreOutcome, 'later' | 'outranked'> {
    const later = wire == null ? undefined : fromWire(wire)

    if (later == null || !isGenuine(this.components, later, from) || later.keyId !== record.keyId || later.publisher !== record.publisher || !isLater(later, record)) {
      return {}
    }

    return isPostDated(later.version, this.components.endpoint.clock.date()) ? { outranked: true } : { later }
  }

  /**
   * All that a node holds of a selection, checked. `length` is what the node said that it comes to.
   */
  async read (from: MessageSource, selection: Selection, length: number, watch: ReadWatch): Promise<Download> {
    const { streams } = this.components
    let failure: Error | undefined

    if (streams != null && length > MAX_PAGED_LENGTH) {
      try {
        return { records: await streams.read(from, selection, watch, async records => this.collect(records, selection, from)) }
      } catch (err) {
        if (watch.signal.aborted || err instanceof ForgedRecordError) {
          throw err
        }

        // a refusal means that the holder has no rdp service
        failure = err instanceof RDPRefusedError ? undefined : asError(err)
      }
    }

    const paging = { skipped: false }
    const records = await this.collect(this.pages(from, selection, paging, watch), selection, from)

    if (!paging.skipped) {
      return { records }
    }

    return streams != null && length <= MAX_PAGED_LENGTH
      ? this.read(from, selection, Infinity, watch)
      : { records, failure: failure ?? new ValueTooLargeError(`this key holds a record over ${MAX_INLINE_LENGTH} bytes, which needs the rdp service on this node and on a holder`) }
  }

  private async send (to: Contact, request: StoreRequest): Promise<{ body: StoreReply, from: MessageSource }> {
    if (recordLength(request.record) <= MAX_INLINE_LENGTH) {
      return this.components.endpoint.rpc.request(Store, to, request, { timeout: request.mode === 'bridge' ? CROSSING_TIMEOUT : undefined })
    }

    if (this.components.streams == null) {
      throw new Error('there is no rdp service')
    }

    return this.components.streams.store(to, request)
  }

  private async * pages (from: MessageSource, selection: Selection, paging: { skipped: boolean }, { signal, onProgress }: ReadWatch): AsyncGenerator<WireRecord> {
    for (let after: string | undefined, more = true, empty = 0; more;) {
      const { body } = await this.components.endpoint.rpc.request(ReadRecords, from, { ...selection, after }, { signal })
      const last = body.records.at(-1)

      body.records.forEach(wire => { onProgress(recordLength(wire)) })
      yield * body.records
      paging.skipped ||= body.skipped
      more = body.more
      after = last == null ? after : fromWire(last).id

      // a holder has no room for a record until it has checked an address that we have just moved to
      if (more && last == null && ++empty > MAX_EMPTY_PAGES) {
        throw new Error(`${from.id} sends only empty pages`)
      }
    }
  }

  private async collect (source: AsyncIterable<WireRecord>, selection: Selection, from: MessageSource): Promise<SignedRecord[]> {
    const records: SignedRecord[] = []
    let length = 0

    for await (const wire of source) {
      // twice the limits, since records can be replaced while we read
      if (records.length >= 2 * MAX_RECORDS_PER_KEY || (length += recordLength(wire)) > 2 * MAX_BYTES_PER_KEY) {
        throw new RangeError(`${from.id} sent more than one key can hold`)
      }

      records.push(checkAnswer(this.components, wire, selection, from))
    }

    return records
  }
}
