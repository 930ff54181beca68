import { abortable } from '../base/async.ts'
import { idFromBytes } from '../wire/id.ts'
import { explainFailure } from './failure.ts'
import { LOCAL } from './holdings.ts'
import { Keeper } from './keeper.ts'
import { Placed } from './placed.ts'
import { MAX_SKEW, signRecord, versionAt } from './record.ts'
import { WriteOrder } from './write-order.ts'
import type { Delegate } from './delegate.ts'
import type { PutResult } from './interface.ts'
import type { WriteOptions } from './options.ts'
import type { Parts } from './parts.ts'
import type { Placement } from './placement.ts'
import type { SignedRecord } from './record.ts'
import type { Storage } from './storage.ts'
import type { Semaphore } from '../base/semaphore.ts'
import type { Signer } from '../crypto/backend.ts'
import type { NodeId } from '../wire/id.ts'
import type { Body, RecordKind } from '../wire/messages/records.ts'

/**
 * How often a write is signed again to get past a record from a clock that is ahead of ours
 */
const MAX_RESIGNS = 3

export interface Write {
  readonly signer: Signer
  readonly kind: RecordKind
  readonly place: NodeId
  readonly body?: Body

  /**
   * Writes the same thing by other means, beside the first attempt
   */
  alongside?(): Promise<PutResult>
}

export interface Delivery {
  readonly replicas: number
  readonly placed: Placed
}

/**
 * Signs and publishes this node's puts and deletes
 */
export class Writer {
  readonly keeper: Keeper

  /**
   * Stores that go on after their call has resolved
   */
  readonly underWay = new Set<Promise<void>>()
  private readonly parts: Parts
  private readonly placement: Placement
  private readonly turns: Semaphore
  private readonly delegate: Delegate
  private readonly order = new WriteOrder()
  private lastVersion = 0

  constructor (parts: Parts, storage: Storage, placement: Placement, turns: Semaphore, delegate: Delegate) {
    this.parts = parts
    this.placement = placement
    this.turns = turns
    this.delegate = delegate
    this.keeper = new Keeper(parts, storage, async record => this.deliver(record, 0))
  }

  async write (write: Write, options: WriteOptions): Promise<PutResult> {
    const slot = write.place + idFromBytes(write.signer.publicKey)

    return this.order.run(slot, write.kind !== 'value', async () => {
      const deliveries: Delivery[] = []
      await this.turns.acquire()

      try {
        this.parts.signal.throwIfAborted()
        await abortable(this.parts.routing.whenJoined(), options.signal)

        return await this.publish(write, options, deliveries)
      } finally {
        // the turn lasts until the slowest holder has answered, so that a burst cannot outrun it
        const rest: Promise<void> = Promise.all(deliveries.map(async ({ placed }) => placed.finished())).then(() => {
          this.underWay.delete(rest)
          this.turns.release()
        })

        this.underWay.add(rest)
      }
    })
  }

  private async publish (write: Write, options: WriteOptions, deliveries: Delivery[]): Promise<PutResult> {
    const { minReplicas, signal, ttl } = options
    let record = this.sign(write, ttl)

    if (options.keep === true) {
      this.keeper.checkRoom(record)
    } else if (write.kind === 'tombstone') {
      // even a delete that fails must end the renewals
      await this.keeper.release(record)
    }

    let [delivery, extra] = await Promise.all([this.deliver(record, minReplicas, signal), write.alongside?.()])
    deliveries.push(delivery)

    while (delivery.placed.later != null && deliveries.length <= MAX_RESIGNS) {
      record = this.sign(write, ttl, delivery.placed.later.version)
      delivery = await this.deliver(record, minReplicas, signal)
      deliveries.push(delivery)
    }

    const replicas = delivery.replicas + (extra?.replicas ?? 0)
    const reached = replicas + (extra?.unconfirmed ?? 0)

    if (delivery.replicas < minReplicas && reached >= minReplicas) {
      // the write stands by those other means, so a signed copy should too
      await this.placement.holdHere(record, delivery.placed, { minReplicas: 0 })
    }

    if (reached < minReplicas || (reached === 0 && !delivery.placed.heldHere)) {
      throw explainFailure(replicas, minReplicas, delivery.placed.failures)
    }

    await (options.keep === true ? this.keeper.keep(record, ttl, write.signer) : this.keeper.release(record))

    return { ...extra, replicas }
  }

  private sign ({ signer, kind, place, body }: Write, ttl: number, after = 0): SignedRecord {
    const now = this.parts.endpoint.clock.date()

    // a clock that was ahead and has been set right must not leave us post-dating for ever
    this.lastVersion = this.lastVersion > versionAt(now + MAX_SKEW / 2) ? versionAt(now) : Math.max(versionAt(now), this.lastVersion + 1)
    const record = signRecord(signer, { kind, place, version: Math.max(this.lastVersion, after + 1), expires: now + ttl }, body)

    this.parts.verifier.trust(record)

    return record
  }

  private async deliver (record: SignedRecord, minReplicas: number, signal?: AbortSignal): Promise<Delivery> {
    const delegated = await this.delegate.put(record, minReplicas, signal)

    if (delegated == null) {
      const placed = await this.placement.place(record, { minReplicas, signal })

      return { replicas: placed.holders.size, placed }
    }

    const placed = new Placed()
    placed.later = delegated.later

    if (this.parts.store.holdings.byPlace.has(record.place)) {
      await this.placement.holdHere(record, placed, { minReplicas: 0, origin: LOCAL })
    }

    return { replicas: delegated.replicas, placed }
  }
}
