import { Semaphore } from '../../base/semaphore.ts'
import { MAX_INLINE_LENGTH, recordLength } from '../../wire/messages/records.ts'
import { ClockSkewError, ValueTooLargeError } from '../errors.ts'
import { MAX_SKEW } from '../record.ts'
import { LOCAL } from '../store/record-index.ts'
import { Query } from './query.ts'
import type { ReadQuorum, Repair } from './read-quorum.ts'
import type { Family } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Selection } from '../../wire/messages/records.ts'
import type { RecordClient } from '../client/client.ts'
import type { Parts } from '../context.ts'
import type { SignedRecord } from '../record.ts'

/**
 * A get repairs this many records on a node. The holders' own restore does the rest.
 */
const MAX_REPAIRS = 16

export interface FetchResult {
  /**
   * What stands, newest first, heads and tombstones included
   */
  readonly records: SignedRecord[]
  readonly claimant?: NodeId
}

/**
 * Runs gets, and the repairs and caching that follow them
 */
export class Fetcher {
  readonly repairs = new Semaphore('repairs', 16, 256)
  private readonly parts: Parts
  private readonly client: RecordClient

  constructor (parts: Parts, client: RecordClient) {
    this.parts = parts
    this.client = client
  }

  async read (selection: Selection, quorum: number, signal?: AbortSignal): Promise<FetchResult> {
    const [first, second] = this.parts.routing.families()
    const found = await this.readIn(first, selection, quorum, signal)

    // a writer in the other family may have known no bridge
    return found.records.length === 0 && second != null ? this.readIn(second, selection, quorum, signal) : found
  }

  private async readIn (family: Family | undefined, selection: Selection, quorum: number, signal?: AbortSignal): Promise<FetchResult> {
    const query = new Query(this.parts, this.client, selection, quorum, family)
    const { decided, finished } = query.start(signal)

    this.parts.detach(finished.then(async () => quorum === 1 ? this.cache(query.poll) : this.repair(query.poll)))
    await decided

    const records = query.poll.winners()
    const skew = records.length === 0 ? query.poll.skew() : undefined

    if (skew != null) {
      throw new ClockSkewError(skew, MAX_SKEW)
    }

    // beside other values it is left out, or one large value would spoil a key for every such reader
    if (query.skipped && !query.poll.decided && !records.some(({ body }) => body != null)) {
      throw new ValueTooLargeError(`this key holds a record over ${MAX_INLINE_LENGTH} bytes, which needs the rdp service on this node and on a holder`)
    }

    return { records, claimant: query.poll.claimant() }
  }

  private async repair (poll: ReadQuorum): Promise<void> {
    await Promise.all(poll.repairs().map(async repair => this.repairs.full ? undefined : this.repairs.run(async () => this.send(repair))))
  }

  private async send ({ to: { id, address }, records }: Repair): Promise<void> {
    for (const record of records.slice(0, MAX_REPAIRS)) {
      const { status } = address == null
        ? await this.parts.store.admit(record, { origin: LOCAL })
        : await this.client.store({ id, address }, record, 'put')

      if (status === 'silent' || status === 'no-stream') {
        return
      }

      this.parts.counters.repaired += Number(status === 'stored')
    }
  }

  /**
   * Only a get that takes the first answer can stop at a cache, so only such a get fills one
   */
  private async cache (poll: ReadQuorum): Promise<void> {
    const { id, address } = poll.cacheSite() ?? {}
    const records = poll.winners()

    if (id == null || address == null || this.repairs.full || records.reduce((sum, record) => sum + recordLength(record), 0) > MAX_INLINE_LENGTH) {
      return
    }

    await this.repairs.run(async () => Promise.all(records.map(async record => {
      const { status } = await this.client.store({ id, address }, record, 'cache')
      this.parts.counters.cached += Number(status === 'stored')
    })))
  }
}
