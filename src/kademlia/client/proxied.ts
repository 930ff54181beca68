import { MAX_INLINE_LENGTH, ProxyGet, ProxyStore, recordLength } from '../../wire/index.ts'
import { isPlausible, supersedes, survivors } from '../record.ts'
import { checkAnswer } from './checks.ts'
import { needsGrace } from './client.ts'
import type { RecordClient } from './client.ts'
import type { Delegation } from '../../proxy/internal.ts'
import type { Selection } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { FetchResult, SignedRecord, Verifier } from '../record.ts'

/**
 * After this long we do the work ourselves
 */
const PROXY_TIMEOUT = 3000

export interface ProxiedCallsComponents extends KademliaContext {
  verifier: Verifier
  client: RecordClient
  delegation(): Delegation | undefined
}

/**
 * Puts and gets by way of our proxy. Each call gives `undefined` when we had better do it ourselves.
 */
export class ProxiedCalls {
  private readonly components: ProxiedCallsComponents

  constructor (components: ProxiedCallsComponents) {
    this.components = components
  }

  async put (record: SignedRecord, isEnough: (replicas: number) => boolean, signal?: AbortSignal): Promise<{ replicas: number, later?: SignedRecord } | undefined> {
    const channel = this.components.delegation()?.delegate()

    if (channel == null || recordLength(record) > MAX_INLINE_LENGTH) {
      return undefined
    }

    return this.attempt(async () => {
      const { body, from } = await this.components.endpoint.rpc.request(ProxyStore, channel, record, { timeout: PROXY_TIMEOUT, signal })
      const { later, outranked = false } = this.components.client.checkLater(body.later, record, from)
      // only a publisher that hears the holders' clocks can make up for its own
      const done = isEnough(body.replicas) && !outranked && !needsGrace('stored', this.components.endpoint.clock.date() - body.time)

      return done || (later != null && supersedes(later, record)) ? { replicas: body.replicas, later } : undefined
    }, signal)
  }

  /**
   * A proxy cannot forge a value but could withhold one, so we never take its word that there is none
   */
  async get (selection: Selection, quorum: number, signal?: AbortSignal): Promise<FetchResult | undefined> {
    const { rpc, clock } = this.components.endpoint
    const channel = this.components.delegation()?.delegate()

    if (channel == null) {
      return undefined
    }

    return this.attempt(async () => {
      const { body, from } = await rpc.request(ProxyGet, channel, { ...selection, quorum }, { timeout: PROXY_TIMEOUT, signal })
      const records = body.records.map(wire => checkAnswer(this.components, wire, selection, from))

      // only the holders' own answers can tell whether it is our clock that is wrong
      return records.length > 0 && records.every(record => isPlausible(record, clock.date())) ? { records: survivors(records), claimant: body.claimant } : undefined
    }, signal)
  }

  private async attempt<T> (request: () => Promise<T | undefined>, signal?: AbortSignal): Promise<T | undefined> {
    const result = await request().catch(() => undefined)

    signal?.throwIfAborted()
    this.components.signal.throwIfAborted()
    this.components.counters.delegated += Number(result != null)

    return result
  }
}
