import { Semaphore, within } from '../base/index.ts'
import { RecordClient } from './client/client.ts'
import { ProxiedCalls } from './client/proxied.ts'
import { StreamClient } from './client/streams.ts'
import { Fetcher } from './get/fetcher.ts'
import { Publisher } from './put/publisher.ts'
import { Replicator } from './put/replicator.ts'
import { Republisher } from './put/republisher.ts'
import { Verifier } from './record.ts'
import { ReplicaRepair } from './repair/replica-repair.ts'
import { serveClients } from './server/proxied.ts'
import { RecordServer } from './server/server.ts'
import { serveStreams } from './server/streams.ts'
import { serveWatchers } from './server/watchers.ts'
import { RecordStore } from './store/store.ts'
import { Watches } from './watch/watches.ts'
import type { KademliaContext } from './context.ts'
import type { UnsignedValues } from './internal.ts'
import type { RecordDatastore } from './store/datastore.ts'
import type { Signer } from '../crypto/backend.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Delegation } from '../proxy/internal.ts'
import type { Streams } from '../rdp/internal.ts'
import type { Body } from '../wire/index.ts'

const MAX_WAITING_CALLS = 2 ** 17

/**
 * How long a stop waits for stores that are still under way. The services that stop after us may take 600 ms.
 */
const STOP_GRACE = 300

export interface KademliaRuntimeComponents extends KademliaContext {
  routing: Routing
  storage: RecordDatastore
  rdp?: Streams
  delegation(): Delegation | undefined
  refresh(body: Body): Body
  unsigned(): UnsignedValues | undefined
  warn(warning: Error): void
}

/**
 * Kademlia's parts, wired together for one run from start to stop
 */
export class KademliaRuntime {
  readonly context: KademliaContext
  readonly store: RecordStore
  readonly client: RecordClient
  readonly fetcher: Fetcher
  readonly publisher: Publisher
  readonly republisher: Republisher
  readonly watches: Watches
  private readonly serve: () => void

  constructor ({ routing, storage, rdp, delegation, refresh, unsigned, warn, ...context }: KademliaRuntimeComponents) {
    const { endpoint, settings } = this.context = context
    const verifier = new Verifier(endpoint.crypto)
    const calls = new Semaphore('calls to kademlia', settings.concurrency, MAX_WAITING_CALLS)
    const store = this.store = new RecordStore({ ...context, storage })
    const streams = rdp == null ? undefined : new StreamClient({ ...context, rdp })
    const client = this.client = new RecordClient({ ...context, verifier, streams })
    const proxied = new ProxiedCalls({ ...context, verifier, client, delegation })
    const fetcher = this.fetcher = new Fetcher({ ...context, routing, store, verifier, client, proxied, calls })
    const replicator = new Replicator({ ...context, routing, store, client })
    const republisher = this.republisher = new Republisher({ ...context, routing, verifier, storage, refresh, deliver: async record => this.publisher.deliver(record, 0) })
    this.publisher = new Publisher({ ...context, routing, store, verifier, replicator, republisher, proxied, calls })
    const watches = this.watches = new Watches({ ...context, routing, store, verifier, fetcher, unsigned, warn })

    this.serve = () => {
      const server = new RecordServer({ ...context, routing, store, verifier, replicator })
      const repair = new ReplicaRepair({ ...context, routing, store, client, replicator })
      const clients = serveClients({ ...context, routing, verifier, replicator, fetcher, delegation })
      const watchLoad = serveWatchers({ ...context, routing, store })
      const inbound = rdp == null ? undefined : serveStreams({ ...context, rdp, store, server })

      server.listen()
      repair.start()
      endpoint.stats.gauges('records', 'What Kademlia holds, and its work in progress', () => ({
        held: store.index.byId.size,
        keys: store.index.byKeyId.size,
        bytes: store.index.bytes,
        kept: republisher.kept.size,
        backlog: republisher.backlog,
        calls: calls.size + clients.size + server.crossings.size,
        writes: store.changes.size,
        repairs: fetcher.repairs.size + repair.visiting.size,
        transfers: (inbound?.total ?? 0) + (streams?.outbound.size ?? 0),
        watched: watches.byKeyId.size,
        polled: watches.polling.size,
        ...watchLoad()
      }))
    }
  }

  async open (signers: Signer[]): Promise<void> {
    await this.store.open()
    await this.republisher.load(signers)
    // another service may have failed to start meanwhile
    this.context.signal.throwIfAborted()
    this.serve()
  }

  /**
   * A command exits right after its put, which has only waited for a majority
   */
  async linger (): Promise<void> {
    if (this.publisher.underWay.size > 0) {
      await within(this.context.endpoint.clock, STOP_GRACE, Promise.all(this.publisher.underWay))
    }
  }
}
