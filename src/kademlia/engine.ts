import { abortable, within } from '../base/async.ts'
import { Semaphore } from '../base/semaphore.ts'
import { MAX_INLINE_LENGTH, recordLength } from '../wire/messages/records.ts'
import { Bulk } from './bulk.ts'
import { recordCounters } from './counters.ts'
import { Delegate, serveClients } from './delegate.ts'
import { ValueTooLargeError } from './errors.ts'
import { Placement } from './placement.ts'
import { Reader } from './reader.ts'
import { Verifier } from './record.ts'
import { Remote } from './remote.ts'
import { Restorer } from './restorer.ts'
import { Server } from './server.ts'
import { RecordStore } from './store.ts'
import { Writer } from './writer.ts'
import type { PutResult } from './interface.ts'
import type { ReadOptions, Settings, WriteOptions } from './options.ts'
import type { Parts } from './parts.ts'
import type { SignedRecord } from './record.ts'
import type { Storage } from './storage.ts'
import type { Write } from './writer.ts'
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
  readonly storage: Storage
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
export class Engine {
  readonly parts: Parts
  readonly writer: Writer
  private readonly calls: Semaphore
  private readonly remote: Remote
  private readonly reader: Reader
  private readonly delegate: Delegate
  private readonly serve: () => void

  constructor ({ endpoint, routing, storage, log, rdp, delegation }: Surroundings, settings: Settings) {
    const { signal, clock, stats } = endpoint
    const counters = recordCounters(stats)
    const store = new RecordStore(storage, clock, settings, counters)
    const detach = (work: Promise<unknown>): void => { work.catch(err => { log.trace('work in the background ended - %e', err) }) }
    const parts = { endpoint, routing, settings, store, counters, signal, detach, verifier: new Verifier(endpoint.crypto) }
    const bulk = rdp == null ? undefined : new Bulk(parts, rdp)
    const remote = new Remote(parts, bulk)
    const placement = new Placement(parts, remote)
    const server = new Server(parts, placement)
    const restorer = new Restorer(parts, remote, placement)

    this.parts = parts
    this.remote = remote
    this.calls = new Semaphore('calls to kademlia', settings.concurrency, MAX_WAITING_CALLS)
    this.reader = new Reader(parts, remote)
    this.delegate = new Delegate(parts, remote, delegation)
    this.writer = new Writer(parts, storage, placement, this.calls, this.delegate)

    this.serve = () => {
      const clients = serveClients(parts, delegation, placement, this.reader)

      server.listen()
      bulk?.listen(server)
      restorer.start()
      stats.gauges('records', 'What Kademlia holds, and its work in progress', () => ({
        held: store.holdings.byId.size,
        keys: store.holdings.byPlace.size,
        bytes: store.holdings.bytes,
        kept: this.writer.keeper.size,
        calls: this.calls.size + clients.size + server.bridging.size,
        writes: store.changes.size,
        repairs: this.reader.repairs.size + restorer.visiting.size,
        transfers: (bulk?.inbound ?? 0) + (bulk?.outbound.size ?? 0)
      }))
    }
  }

  async open (signers: Signer[]): Promise<void> {
    await this.parts.store.open()
    await this.writer.keeper.load(signers)
    // another service may have failed to start meanwhile
    this.parts.signal.throwIfAborted()
    this.serve()
  }

  /**
   * A command exits right after its put, which has only waited for a majority
   */
  async linger (): Promise<void> {
    if (this.writer.underWay.size > 0) {
      await within(this.parts.endpoint.clock, STOP_GRACE, Promise.all(this.writer.underWay))
    }
  }

  checkSize (body: Body): void {
    const { maxValueSize } = this.parts.settings
    const size = body.value.length
    const length = recordLength({ body })

    if (size > maxValueSize) {
      throw new ValueTooLargeError(`the value is ${size} bytes, and the limit (kademlia.maxValueSize) is ${maxValueSize}`)
    }

    if (!this.remote.canCarry(length)) {
      const limit = MAX_INLINE_LENGTH - (length - size - body.key.length)

      throw new ValueTooLargeError(`key and value are ${body.key.length + size} bytes, and the limit without the rdp service is ${limit}`)
    }
  }

  async write (write: Write, options: WriteOptions): Promise<PutResult> {
    const { counters } = this.parts

    options.signal?.throwIfAborted()
    counters.puts++
    this.writer.keeper.offerSigner(write.signer)

    try {
      return await abortable(this.writer.write(write, options), options.signal)
    } catch (err) {
      counters.putFailures++
      throw err
    }
  }

  /**
   * The living values under a key, newest first
   */
  async read (place: NodeId, { signal, quorum, publisher, firstClaim }: ReadOptions): Promise<ValueRecord[]> {
    const { routing, counters } = this.parts
    // a claim is decided among all publishers
    const selection = { place, publisher: firstClaim === true ? undefined : publisher }

    signal?.throwIfAborted()
    counters.gets++

    const { records, claimant } = await abortable(this.calls.run(async () => {
      this.parts.signal.throwIfAborted()
      await abortable(routing.whenJoined(), signal)

      return await this.delegate.get(selection, quorum, signal) ?? this.reader.read(selection, quorum, signal)
    }), signal)
    const owners = [publisher, firstClaim === true ? claimant : undefined]
    const values = distinct(records.filter(hasValue)).filter(record => owners.every(owner => owner == null || owner === record.publisher))

    counters.getMisses += Number(values.length === 0)

    return values
  }
}
