import { raceSignal } from 'race-signal'
import { idFromBytes } from '../../wire/id.ts'
import { explainFailure } from '../failure.ts'
import { MAX_SKEW, signRecord, versionAt } from '../record.ts'
import { LOCAL } from '../store/record-index.ts'
import { PutProgress } from './progress.ts'
import { Republisher } from './republisher.ts'
import { WriteOrder } from './write-order.ts'
import type { Replicator } from './replicator.ts'
import type { Semaphore } from '../../base/semaphore.ts'
import type { Signer } from '../../crypto/backend.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Body, RecordKind } from '../../wire/messages/records.ts'
import type { ProxiedCalls } from '../client/proxied.ts'
import type { Parts } from '../context.ts'
import type { PutResult } from '../interface.ts'
import type { WriteOptions } from '../options.ts'
import type { SignedRecord } from '../record.ts'
import type { RecordDatastore } from '../store/datastore.ts'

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
   * Writes the same thing by other means, beside the first attempt
   */
  alongside?(): Promise<PutResult>
}

export interface Delivery {
  readonly replicas: number
  readonly progress: PutProgress
}

/**
 * Signs and publishes this node's puts and deletes
 */
export class Publisher {
  readonly republisher: Republisher

  /**
   * Stores that go on after their call has resolved
   */
  readonly underWay = new Set<Promise<void>>()
  private readonly parts: Parts
  private readonly replicator: Replicator
  private readonly semaphore: Semaphore
  private readonly delegate: ProxiedCalls
  private readonly order = new WriteOrder()
  private lastVersion = 0

  constructor (parts: Parts, storage: RecordDatastore, replicator: Replicator, semaphore: Semaphore, delegate: ProxiedCalls) {
    this.parts = parts
    this.replicator = replicator
    this.semaphore = semaphore
    this.delegate = delegate
    this.republisher = new Republisher(parts, storage, async record => this.deliver(record, 0))
  }

  async write (write: Write, options: WriteOptions): Promise<PutResult> {
    const slot = write.keyId + idFromBytes(write.signer.publicKey)

    return this.order.run(slot, write.kind !== 'value', async () => {
      const deliveries: Delivery[] = []
      await this.semaphore.acquire()

      try {
        this.parts.signal.throwIfAborted()
        await raceSignal(this.parts.routing.whenJoined(), options.signal)

        return await this.publish(write, options, deliveries)
      } finally {
        // the turn lasts until the slowest holder has answered, so that a burst cannot outrun it
        const rest: Promise<void> = Promise.all(deliveries.map(async ({ progress }) => progress.finished())).then(() => {
          this.underWay.delete(rest)
          this.semaphore.release()
        })

        this.underWay.add(rest)
      }
    })
  }

  private async publish (write: Write, options: WriteOptions, deliveries: Delivery[]): Promise<PutResult> {
    const { minReplicas, signal, ttl } = options
    let record = this.sign(write, ttl)

    if (options.keep === true) {
      this.republisher.checkRoom(record)
    } else if (write.kind === 'tombstone') {
      // even a delete that fails must end the renewals
      await this.republisher.release(record)
    }

    let [delivery, extra] = await Promise.all([this.deliver(record, minReplicas, signal), write.alongside?.()])
    deliveries.push(delivery)

    while (delivery.progress.later != null && deliveries.length <= MAX_RESIGNS) {
      record = this.sign(write, ttl, delivery.progress.later.version)
      delivery = await this.deliver(record, minReplicas, signal)
      deliveries.push(delivery)
    }

    const replicas = delivery.replicas + (extra?.replicas ?? 0)
    const reached = replicas + (extra?.unconfirmed ?? 0)

    if (delivery.replicas < minReplicas && reached >= minReplicas) {
      // the write stands by those other means, so a signed copy should too
      await this.replicator.holdHere(record, delivery.progress, { minReplicas: 0 })
    }

    if (reached < minReplicas || (reached === 0 && !delivery.progress.heldHere)) {
      throw explainFailure(replicas, minReplicas, delivery.progress.failures)
    }

    await (options.keep === true ? this.republisher.keep(record, ttl, write.signer) : this.republisher.release(record))

    return { ...extra, replicas }
  }

  private sign ({ signer, kind, keyId, body }: Write, ttl: number, after = 0): SignedRecord {
    const now = this.parts.endpoint.clock.date()

    // a clock that was ahead and has been set right must not leave us post-dating for ever
    this.lastVersion = this.lastVersion > versionAt(now + MAX_SKEW / 2) ? versionAt(now) : Math.max(versionAt(now), this.lastVersion + 1)
    const record = signRecord(signer, { kind, keyId, version: Math.max(this.lastVersion, after + 1), expires: now + ttl }, body)

    this.parts.verifier.trust(record)

    return record
  }

  private async deliver (record: SignedRecord, minReplicas: number, signal?: AbortSignal): Promise<Delivery> {
    const delegated = await this.delegate.put(record, minReplicas, signal)

    if (delegated == null) {
      const progress = await this.replicator.replicate(record, { minReplicas, signal })

      return { replicas: progress.holders.size, progress }
    }

    const progress = new PutProgress()
    progress.later = delegated.later

    if (this.parts.store.index.byKeyId.has(record.keyId)) {
      await this.replicator.holdHere(record, progress, { minReplicas: 0, origin: LOCAL })
    }

    return { replicas: delegated.replicas, progress }
  }
}
