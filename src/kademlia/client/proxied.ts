import { Semaphore } from '../../base/semaphore.ts'
import { originOf } from '../../wire/address.ts'
import { MAX_INLINE_LENGTH, ProxyGet, ProxyStore, recordLength } from '../../wire/messages/records.ts'
import { isPlausible } from '../get/read-quorum.ts'
import { fromWire, survivors } from '../record.ts'
import { checkAnswer, isGenuine } from './checks.ts'
import { needsGrace } from './client.ts'
import type { RecordClient } from './client.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { Delegation } from '../../proxy/internal.ts'
import type { Selection } from '../../wire/messages/records.ts'
import type { Parts } from '../context.ts'
import type { FetchResult, Fetcher } from '../get/fetcher.ts'
import type { Replicator } from '../put/replicator.ts'
import type { SignedRecord } from '../record.ts'

/**
 * After this long we do the work ourselves
 */
const PROXY_TIMEOUT = 3000
const GET_REPLY_OVERHEAD = 33 + 1

/**
 * Puts and gets by way of our proxy. Each call gives `undefined` when we had better do it ourselves.
 */
export class ProxiedCalls {
  private readonly parts: Parts
  private readonly client: RecordClient
  private readonly delegation: () => Delegation | undefined

  constructor (parts: Parts, client: RecordClient, delegation: () => Delegation | undefined) {
    this.parts = parts
    this.client = client
    this.delegation = delegation
  }

  async put (record: SignedRecord, minReplicas: number, signal?: AbortSignal): Promise<{ replicas: number, later?: SignedRecord } | undefined> {
    const channel = this.delegation()?.delegate()

    if (channel == null || recordLength(record) > MAX_INLINE_LENGTH) {
      return undefined
    }

    return this.attempt(async () => {
      const { body, from } = await this.parts.endpoint.rpc.request(ProxyStore, channel, record, { timeout: PROXY_TIMEOUT, signal })
      const later = this.client.checkLater(body.later, record, from)
      // only a publisher that hears the holders' clocks can make up for its own
      const done = body.replicas >= Math.max(1, minReplicas) && !needsGrace('stored', this.parts.endpoint.clock.date() - body.time)

      return later != null || done ? { replicas: body.replicas, later } : undefined
    }, signal)
  }

  /**
   * A proxy cannot forge a value but could withhold one, so we never take its word that there is none
   */
  async get (selection: Selection, quorum: number, signal?: AbortSignal): Promise<FetchResult | undefined> {
    const { rpc, clock } = this.parts.endpoint
    const channel = this.delegation()?.delegate()

    if (channel == null) {
      return undefined
    }

    return this.attempt(async () => {
      const { body, from } = await rpc.request(ProxyGet, channel, { ...selection, quorum }, { timeout: PROXY_TIMEOUT, signal })
      const records = survivors(body.records.map(wire => checkAnswer(this.parts, wire, selection, from)).filter(record => isPlausible(record, clock.date())))

      return records.length > 0 ? { records, claimant: body.claimant } : undefined
    }, signal)
  }

  private async attempt<T> (request: () => Promise<T | undefined>, signal?: AbortSignal): Promise<T | undefined> {
    const result = await request().catch(() => undefined)

    signal?.throwIfAborted()
    this.parts.signal.throwIfAborted()
    this.parts.counters.delegated += Number(result != null)

    return result
  }
}

/**
 * Puts and gets for our own proxy clients. A refusal is an empty reply, which sends the client its own way at once.
 */
export function serveClients (parts: Parts, delegation: () => Delegation | undefined, replicator: Replicator, fetcher: Fetcher): Semaphore {
  const { endpoint, settings, counters } = parts
  const semaphore = new Semaphore('calls of proxy clients', settings.concurrency, 4 * settings.concurrency)
  const admits = (from: MessageSource): boolean => !semaphore.full && delegation()?.admit(from) === true

  endpoint.rpc.handle(ProxyStore, async (wire, from) => {
    const record = admits(from) ? fromWire(wire) : undefined

    if (record == null || !isGenuine(parts, record, from)) {
      return { replicas: 0, time: endpoint.clock.date(), later: undefined }
    }

    counters.proxied++
    const { holders, heldHere, later } = await semaphore.run(async () => replicator.replicate(record, { minReplicas: 0, origin: originOf(from.address.host) }))
    // a copy here counts only where readers will look: near the key, which a proxy with peers that all refuse need not be
    const here = heldHere && (holders.size > 0 || parts.routing.closest(record.keyId, 1).length === 0)

    return { replicas: holders.size + Number(here), time: endpoint.clock.date(), later }
  })

  endpoint.rpc.handle(ProxyGet, async ({ keyId, publisher, quorum }, from, room) => {
    const nothing = { claimant: undefined, records: [] }

    if (!admits(from)) {
      return nothing
    }

    counters.proxied++
    const { claimant, records }: FetchResult = await semaphore.run(async () => fetcher.read({ keyId, publisher }, Math.max(1, Math.min(quorum, settings.replicas)))).catch(() => nothing)

    return records.reduce((sum, record) => sum + recordLength(record), GET_REPLY_OVERHEAD) <= room ? { claimant, records } : nothing
  })

  return semaphore
}
