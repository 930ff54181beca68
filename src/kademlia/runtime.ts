import { raceSignal } from 'race-signal'
import { within } from '../base/async.ts'
import { Semaphore } from '../base/semaphore.ts'
import { MAX_INLINE_LENGTH, recordLength } from '../wire/messages/records.ts'
import { RecordClient } from './client/client.ts'
import { ProxiedCalls, serveClients } from './client/proxied.ts'
import { Bulk } from './client/streams.ts'
import { recordCounters } from './counters.ts'
import { ValueTooLargeError } from './errors.ts'
import { Fetcher } from './get/fetcher.ts'
import { Publisher } from './put/publisher.ts'
import { Replicator } from './put/replicator.ts'
import { Verifier } from './record.ts'
import { ReplicaRepair } from './repair/replica-repair.ts'
import { RecordServer } from './server/server.ts'
import { RecordStore } from './store/store.ts'
import type { Parts } from './context.ts'
import type { PutResult } from './interface.ts'
import type { KademliaOptions, ReadOptions, WriteOptions } from './options.ts'
import type { Write } from './put/publisher.ts'
import type { SignedRecord } from './record.ts'
import type { RecordDatastore } from './store/datastore.ts'
import type { Signer } from '../crypto/backend.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Delegation } from '../proxy/internal.ts'
import type { RDPService } from '../rdp/service.ts'
import type { NodeId } from '../wire/id.ts'
import type { Body } from '../wire/messages/records.ts'
import type { Logger } from '@libp2p/interface'

const MAX_WAITING_CALLS = 2 ** 17

/**
 * How long a stop waits for stores that are still under way. The services that stop after us may take 600 ms.
 */
const STOP_GRACE = 300

export type ValueRecord = SignedRecord & { readonly body: Body }

export interface Surroundings {
  readonly endpoint: Endpoint
  readonly routing: Routing
  readonly storage: RecordDatastore
  readonly log: Logger
  readonly rdp?: RDPService
  delegation(): Delegation | undefined
}

export function hasValue (record?: SignedRecord): record is ValueRecord {
  return record?.body != null
}

/**
 * A value put as `unique` and then plainly is two records, and to a reader one value
 */
function distinct (records: ValueRecord[]): ValueRecord[] {
  const seen = new Set<string>()

  return records.filter(({ publisher, digest }) => seen.size < seen.add(publisher + digest).size)
}

/**
 * The pieces of the service for one run of the endpoint, joined up. All of them end with that run.
 */
export class KademliaRuntime {
  readonly parts: Parts
  readonly publisher: Publisher
  private readonly calls: Semaphore
  private readonly client: RecordClient
  private readonly fetcher: Fetcher
  private readonly delegate: ProxiedCalls
  private readonly serve: () => void

  constructor ({ endpoint, routing, storage, log, rdp, delegation }: Surroundings, settings: KademliaOptions) {
    const { signal, clock, stats } = endpoint
    const counters = recordCounters(stats)
    const store = new RecordStore(storage, clock, settings, counters)
    const detach = (work: Promise<unknown>): void => { work.catch(err => { log.trace('work in the background ended - %e', err) }) }
    const parts = { endpoint, routing, settings, store, counters, signal, detach, verifier: new Verifier(endpoint.crypto) }
    const bulk = rdp == null ? undefined : new Bulk(parts, rdp)
    const client = new RecordClient(parts, bulk)
    const replicator = new Replicator(parts, client)
    const server = new RecordServer(parts, replicator)
    const replicaRepair = new ReplicaRepair(parts, client, replicator)

    this.parts = parts
    this.client = client
    this.calls = new Semaphore('calls to kademlia', settings.concurrency, MAX_WAITING_CALLS)
    this.fetcher = new Fetcher(parts, client)
    this.delegate = new ProxiedCalls(parts, client, delegation)
    this.publisher = new Publisher(parts, storage, replicator, this.calls, this.delegate)

    this.serve = () => {
      const clients = serveClients(parts, delegation, replicator, this.fetcher)

      server.listen()
      bulk?.listen(server)
      replicaRepair.start()
      stats.gauges('records', 'What Kademlia holds, and its work in progress', () => ({
        held: store.index.byId.size,
        keys: store.index.byKeyId.size,
        bytes: store.index.bytes,
        kept: this.publisher.republisher.size,
        calls: this.calls.size + clients.size + server.bridging.size,
        writes: store.changes.size,
        repairs: this.fetcher.repairs.size + replicaRepair.visiting.size,
        transfers: (bulk?.inbound.total ?? 0) + (bulk?.outbound.size ?? 0)
      }))
    }
  }

  async open (signers: Signer[]): Promise<void> {
    await this.parts.store.open()
    await this.publisher.republisher.load(signers)
    // another service may have failed to start meanwhile
    this.parts.signal.throwIfAborted()
    this.serve()
  }

  /**
   * A command exits right after its put, which has only waited for a majority
   */
  async linger (): Promise<void> {
    if (this.publisher.underWay.size > 0) {
      await within(this.parts.endpoint.clock, STOP_GRACE, Promise.all(this.publisher.underWay))
    }
  }

  checkSize (body: Body): void {
    const { maxValueSize } = this.parts.settings
    const size = body.value.length
    const length = recordLength({ body })

    if (size > maxValueSize) {
      throw new ValueTooLargeError(`the value is ${size} bytes, and the limit (kademlia.maxValueSize) is ${maxValueSize}`)
    }

    if (!this.client.canCarry(length)) {
      const limit = MAX_INLINE_LENGTH - (length - size - body.key.length)

      throw new ValueTooLargeError(`key and value are ${body.key.length + size} bytes, and the limit without the rdp service is ${limit}`)
    }
  }

  async write (write: Write, options: WriteOptions): Promise<PutResult> {
    const { counters } = this.parts

    options.signal?.throwIfAborted()
    counters.puts++
    this.publisher.republisher.offerSigner(write.signer)

    try {
      return await raceSignal(this.publisher.write(write, options), options.signal)
    } catch (err) {
      counters.putFailures++
      throw err
    }
  }

  /**
   * The living values under a key, newest first
   */
  async read (keyId: NodeId, { signal, quorum, publisher, firstClaim }: ReadOptions): Promise<ValueRecord[]> {
    const { routing, counters } = this.parts
    // a claim is decided among all publishers
    const selection = { keyId, publisher: firstClaim === true ? undefined : publisher }

    signal?.throwIfAborted()
    counters.gets++

    const { records, claimant } = await raceSignal(this.calls.run(async () => {
      this.parts.signal.throwIfAborted()
      await raceSignal(routing.whenJoined(), signal)

      return await this.delegate.get(selection, quorum, signal) ?? this.fetcher.read(selection, quorum, signal)
    }), signal)
    const owners = [publisher, firstClaim === true ? claimant : undefined]
    const values = distinct(records.filter(hasValue)).filter(record => owners.every(owner => owner == null || owner === record.publisher))

    counters.getMisses += Number(values.length === 0)

    return values
  }
}
