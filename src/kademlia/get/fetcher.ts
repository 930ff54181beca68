import { raceSignal } from 'race-signal'
import { Semaphore } from '../../base/index.ts'
import { MAX_INLINE_LENGTH, recordsLength } from '../../wire/index.ts'
import { detach } from '../context.ts'
import { ClockSkewError, NoPeersError } from '../errors.ts'
import { MAX_SKEW, distinctValues, selectValues } from '../record.ts'
import { LOCAL } from '../store/held.ts'
import { Query } from './query.ts'
import type { QueryComponents } from './query.ts'
import type { ReadQuorum, Repair } from './read-quorum.ts'
import type { Family, NodeId, Selection } from '../../wire/index.ts'
import type { ProxiedCalls } from '../client/proxied.ts'
import type { ReadOptions } from '../options.ts'
import type { FetchResult, SignedRecord, ValueRecord } from '../record.ts'

/**
 * A get repairs this many records on a node. The holders' own restore does the rest.
 */
const MAX_REPAIRS = 16
const MAX_RETRIES = 3

/**
 * For this long after any reply, our link is taken to work
 */
const LINK_ALIVE = 15_000

/**
 * Records beat word of records, which beats a miss, which beats silence
 */
function worth ({ records, failure }: FetchResult): number {
  if (failure == null) {
    return records.length > 0 ? 3 : 1
  }

  return failure instanceof NoPeersError ? 0 : 2
}

export interface FoundValues extends Pick<FetchResult, 'failure' | 'askedNobody'> {
  readonly values: ValueRecord[]
}

export interface FetcherComponents extends QueryComponents {
  proxied: ProxiedCalls
  calls: Semaphore
}

/**
 * Runs gets, and the repairs and caching that follow them
 */
export class Fetcher {
  readonly repairs = new Semaphore('repairs', 16, 256)
  private readonly components: FetcherComponents
  private readonly retries = new Semaphore('gets that are tried again', 1, Infinity)
  private repliedAt = -Infinity

  constructor (components: FetcherComponents) {
    const { endpoint: { rpc, clock }, signal } = this.components = components
    rpc.onReply.on(() => { this.repliedAt = clock.now() }, signal)
  }

  /**
   * The living values under a key, newest first
   */
  async get (keyId: NodeId, { signal, quorum, publisher, firstClaim }: ReadOptions): Promise<FoundValues> {
    const { routing, counters, calls, log } = this.components
    // a claim is decided among all publishers
    const selection = { keyId, publisher: firstClaim === true ? undefined : publisher }

    signal?.throwIfAborted()
    counters.gets++

    const { records, claimant, failure, askedNobody } = await raceSignal(calls.run(async () => {
      this.components.signal.throwIfAborted()
      await raceSignal(routing.whenJoined(), signal)

      return this.read(selection, quorum, signal)
    }), signal).catch((error: unknown) => {
      log('the get of %k failed: %e', keyId, error)
      counters.getFailures++
      throw error
    })
    const values = selectValues({ records, claimant }, { publisher, firstClaim })

    log(failure == null ? 'the get of %k found %d values' : 'the get of %k found %d values, and failed: %e', keyId, values.length, failure)
    counters.getFailures += Number(failure != null)
    counters.getMisses += Number(failure == null && values.length === 0)

    return { values, failure, askedNobody }
  }

  /**
   * The digests of the values that were found, and how many there are if that can be told. The caller has its turn already.
   */
  async inventory (selection: Selection, signal?: AbortSignal): Promise<{ digests: string[], count?: number }> {
    const { records, failure } = await this.read(selection, this.components.settings.replicas, signal)
    const digests = distinctValues(records).map(({ digest }) => digest)

    return { digests, count: failure == null ? digests.length : undefined }
  }

  /**
   * Asks the closest nodes ourselves. Holders that have just the records that are `known` need not send them.
   */
  async fetch (selection: Selection, quorum: number, signal?: AbortSignal, known?: SignedRecord[]): Promise<FetchResult> {
    const [first, second] = this.components.routing.families()
    const found = await this.fetchIn(first, selection, quorum, signal, known)

    if (second == null || (found.records.length > 0 && found.failure == null)) {
      return found
    }

    // a writer in the other family may have known no dual-stack node, or that may be the only family that works
    const other = await this.fetchIn(second, selection, quorum, signal, known)

    return worth(other) > worth(found) ? other : found
  }

  private async read (selection: Selection, quorum: number, signal?: AbortSignal): Promise<FetchResult> {
    const { proxied, calls, endpoint: { clock }, log } = this.components
    const others = calls.size - 1
    const isCrowded = (): boolean => others > 0 || calls.size > 1
    let result = await proxied.get(selection, quorum, signal) ?? await this.fetch(selection, quorum, signal)

    // Calls side by side can overflow our own link, and the silence is then no fault of the holders. These
    // go again one at a time, and since each keeps its turn meanwhile, that also holds back the calls behind them.
    for (let retry = 0; retry < MAX_RETRIES && result.failure instanceof NoPeersError && isCrowded(); retry++) {
      const failed = result

      result = await this.retries.run(async () => {
        if (clock.now() - this.repliedAt > LINK_ALIVE) {
          return failed
        }

        log('trying the get of %k again, with fewer beside it: %e', selection.keyId, failed.failure)

        return this.fetch(selection, quorum, signal)
      })
    }

    return result
  }

  private async fetchIn (family: Family | undefined, selection: Selection, quorum: number, signal?: AbortSignal, known?: SignedRecord[]): Promise<FetchResult> {
    const query = new Query(this.components, selection, quorum, family, known)
    const { decided, finished } = query.start(signal)

    detach(this.components, finished.then(async () => quorum === 1 ? this.cache(query.quorum) : this.repair(query.quorum)))
    await decided

    const result = query.result()
    const skew = query.quorum.skew()

    return skew == null ? result : { ...result, failure: new ClockSkewError(skew, MAX_SKEW) }
  }

  private async repair (quorum: ReadQuorum): Promise<void> {
    await Promise.all(quorum.repairs().map(async repair => this.repairs.full ? undefined : this.repairs.run(async () => this.send(repair))))
  }

  private async send ({ to: { id, address }, records }: Repair): Promise<void> {
    for (const record of records.slice(0, MAX_REPAIRS)) {
      const { status } = address == null
        ? await this.components.store.admit(record, { origin: LOCAL })
        : await this.components.client.store({ id, address }, record, 'put')

      if (status === 'silent' || status === 'no-stream') {
        return
      }

      this.components.counters.repaired += Number(status === 'stored')
    }
  }

  /**
   * Only a get that takes the first answer can stop at a cache, so only such a get fills one
   */
  private async cache (quorum: ReadQuorum): Promise<void> {
    const { id, address } = quorum.cacheSite() ?? {}
    const records = quorum.winners()

    if (id == null || address == null || this.repairs.full || recordsLength(records) > MAX_INLINE_LENGTH) {
      return
    }

    await this.repairs.run(async () => Promise.all(records.map(async record => {
      const { status } = await this.components.client.store({ id, address }, record, 'cache')
      this.components.counters.cached += Number(status === 'stored')
    })))
  }
}
