import { Semaphore } from '../../base/index.ts'
import { ProxyGet, ProxyStore, originOf, recordsLength } from '../../wire/index.ts'
import { isGenuine } from '../client/checks.ts'
import { PutProgress } from '../put/progress.ts'
import { fromWire } from '../record.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Delegation } from '../../proxy/internal.ts'
import type { ChecksComponents } from '../client/checks.ts'
import type { Fetcher } from '../get/fetcher.ts'
import type { Replicator } from '../put/replicator.ts'
import type { FetchResult } from '../record.ts'

const GET_REPLY_OVERHEAD = 33 + 1

export interface ClientServerComponents extends ChecksComponents {
  routing: Routing
  replicator: Replicator
  fetcher: Fetcher
  delegation(): Delegation | undefined
}

/**
 * Puts and gets for our own proxy clients. A refusal is an empty reply, which sends the client its own way at once.
 */
export function serveClients (components: ClientServerComponents): Semaphore {
  const { endpoint, settings, counters, routing, replicator, fetcher, delegation } = components
  const semaphore = new Semaphore('calls of proxy clients', settings.concurrency, 4 * settings.concurrency)
  const admits = (from: MessageSource): boolean => {
    const admitted = !semaphore.full && delegation()?.admit(from) === true
    counters.busy += Number(!admitted)

    return admitted
  }

  endpoint.rpc.handle(ProxyStore, async (wire, from) => {
    const record = admits(from) ? fromWire(wire) : undefined

    if (record == null || !isGenuine(components, record, from)) {
      return { replicas: 0, time: endpoint.clock.date(), later: undefined }
    }

    counters.proxied++
    const { holders, heldHere, later } = await semaphore.run(async () => replicator.replicate(record, new PutProgress(0), { origin: originOf(from.address.host) }))
    // a copy here counts only where readers will look: near the key, which a proxy with peers that all refuse need not be
    const here = heldHere && (holders.size > 0 || routing.closest(record.keyId, 1).length === 0)

    return { replicas: holders.size + Number(here), time: endpoint.clock.date(), later }
  })

  endpoint.rpc.handle(ProxyGet, async ({ keyId, publisher, quorum }, from, room) => {
    const nothing = { claimant: undefined, records: [] }

    if (!admits(from)) {
      return nothing
    }

    counters.proxied++
    const { claimant, records, failure }: FetchResult = await semaphore.run(async () => fetcher.fetch({ keyId, publisher }, Math.max(1, Math.min(quorum, settings.replicas)))).catch(() => nothing)

    return failure == null && GET_REPLY_OVERHEAD + recordsLength(records) <= room ? { claimant, records } : nothing
  })

  return semaphore
}
