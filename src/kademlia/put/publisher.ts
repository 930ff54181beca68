import { raceSignal } from 'race-signal'
import { idFromBytes } from '../../wire/index.ts'
import { MAX_SKEW, signRecord, versionAt } from '../record.ts'
import { LOCAL } from '../store/held.ts'
import { PutProgress } from './progress.ts'
import { WriteOrder } from './write-order.ts'
import type { Replicator } from './replicator.ts'
import type { Republisher } from './republisher.ts'
import type { Semaphore } from '../../base/index.ts'
import type { Signer } from '../../crypto/backend.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Body, NodeId, RecordKind } from '../../wire/index.ts'
import type { ProxiedCalls } from '../client/proxied.ts'
import type { KademliaContext } from '../context.ts'
import type { PutResult } from '../interface.ts'
import type { WriteOptions } from '../options.ts'
import type { SignedRecord, Verifier } from '../record.ts'
import type { RecordStore } from '../store/store.ts'

/**
 * How often a write is signed again to get past a record from a clock that is ahead of ours
 */
const MAX_RESIGNS = 3

export interface Write {
  readonly signer: Signer
  readonly kind: RecordKind
  readonly keyId: NodeId
  readonly body?: Body

  /**
   * Writes the same thing unsigned, for v0 nodes, beside the first attempt
   */
  alongside?(): Promise<PutResult>

  /**
   * Runs in the write's turn, after the earlier writes to its key and before this one
   */
  before?(): Promise<void>
}

export interface PublisherComponents extends KademliaContext {
  routing: Routing
  store: RecordStore
  verifier: Verifier
  replicator: Replicator
  republisher: Republisher
  proxied: ProxiedCalls
  calls: Semaphore
}

/**
 * Signs and publishes this node's puts and deletes
 */
export class Publisher {
  /**
   * Stores that go on after their call has resolved
   */
  readonly underWay = new Set<Promise<void>>()
  private readonly components: PublisherComponents
  private readonly order = new WriteOrder()
  private lastVersion = 0

  constructor (components: PublisherComponents) {
    this.components = components
  }

  async write (write: Write, options: WriteOptions): Promise<PutResult> {
    const { counters, republisher, log } = this.components

    options.signal?.throwIfAborted()
    counters.puts++
    republisher.offerSigner(write.signer)

    try {
      const result = await raceSignal(this.enqueue(write, options), options.signal)
      log('%d nodes stored our %s under %k', result.replicas, write.kind, write.keyId)

      return result
    } catch (err) {
      log('could not store our %s under %k: %e', write.kind, write.keyId, err)
      counters.putFailures++
      throw err
    }
  }

  /**
   * Gets a signed record out: through our proxy if that is the better way, and otherwise ourselves
   */
  async deliver (record: SignedRecord, minReplicas: number, signal?: AbortSignal): Promise<PutProgress> {
    const { proxied, replicator, store } = this.components
    const progress = new PutProgress(minReplicas)
    const reply = await proxied.put(record, replicas => progress.isEnoughFromProxy(replicas), signal)

    if (reply == null) {
      return replicator.replicate(record, progress, { signal })
    }

    progress.noteProxy(reply.replicas, reply.later)

    if (store.index.byKeyId.has(record.keyId)) {
      await replicator.holdHere(record, progress, LOCAL)
    }

    return progress
  }

  private async enqueue (write: Write, options: WriteOptions): Promise<PutResult> {
    const slot = write.keyId + idFromBytes(write.signer.publicKey)

    return this.order.run(slot, write.kind !== 'value', async () => {
      const deliveries: PutProgress[] = []
      await this.components.calls.acquire()

      try {
        this.components.signal.throwIfAborted()
        await raceSignal(this.components.routing.whenJoined(), options.signal)

        return await this.publish(write, options, deliveries)
      } finally {
        // the turn lasts until the slowest holder has answered, so that a burst cannot outrun it
        const rest: Promise<void> = Promise.all(deliveries.map(async progress => progress.finished())).then(() => {
          this.underWay.delete(rest)
          this.components.calls.release()
        })

        this.underWay.add(rest)
      }
    })
  }

  private async publish (write: Write, options: WriteOptions, deliveries: PutProgress[]): Promise<PutResult> {
    const { republisher, replicator } = this.components
    const { minReplicas, signal, ttl } = options
    await write.before?.()
    let record = this.sign(write, ttl)

    if (options.keep === true) {
      republisher.kept.checkRoom(record)
      // even a put that fails may replace the kept value on its holders, and the key must not be left with neither
      await (republisher.kept.replacesAny(record) ? republisher.keep(record, ttl, write.signer) : undefined)
    } else if (write.kind === 'tombstone') {
      // even a delete that fails must end the renewals
      await republisher.kept.release(record)
    }

    let [progress, unsigned] = await Promise.all([this.deliver(record, minReplicas, signal), write.alongside?.()])
    deliveries.push(progress)

    while (progress.later != null && deliveries.length <= MAX_RESIGNS) {
      record = this.sign(write, ttl, progress.later.version)
      progress = await this.deliver(record, minReplicas, signal)
      deliveries.push(progress)
    }

    if (progress.standsByUnsigned(unsigned)) {
      // the write stands, so a signed copy should too
      await replicator.holdHere(record, progress)
    }

    const result = progress.conclude(unsigned)
    await (options.keep === true ? republisher.keep(record, ttl, write.signer, progress) : republisher.kept.release(record))

    return result
  }

  private sign ({ signer, kind, keyId, body }: Write, ttl: number, after = 0): SignedRecord {
    const now = this.components.endpoint.clock.date()

    // a clock that was ahead and has been set right must not leave us post-dating for ever
    this.lastVersion = this.lastVersion > versionAt(now + MAX_SKEW / 2) ? versionAt(now) : Math.max(versionAt(now), this.lastVersion + 1)
    const record = signRecord(signer, { kind, keyId, version: Math.max(this.lastVersion, after + 1), expires: now + ttl }, body)

    this.components.verifier.trust(record)

    return record
  }
}
