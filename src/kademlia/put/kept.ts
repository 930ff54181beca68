import { CapacityError, Hook, ListMap, Semaphore } from '../../base/index.ts'
import { corrects, fromWire, supersedes } from '../record.ts'
import type { Clock } from '../../base/index.ts'
import type { Signer } from '../../crypto/backend.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { Ranked, SignedRecord } from '../record.ts'
import type { RecordDatastore } from '../store/datastore.ts'

const MAX_KEPT = 65_536

/**
 * What stays in memory of a value that we renew. Dates are by our clock.
 */
export interface Kept extends Ranked {
  readonly ttl: number

  /**
   * When it was put, by the monotonic clock. After a restart that is not known.
   */
  readonly since?: number

  /**
   * When to renew it, by the monotonic clock
   */
  due: number

  /**
   * The last renewal that other nodes stored: its ID, its end, and one of them
   */
  renewal?: { readonly id: string, readonly expires: number, readonly witness?: Contact }
  failing?: boolean
}

function slotOf ({ keyId, publisher }: Pick<Ranked, 'keyId' | 'publisher'>): string {
  return keyId + publisher
}

/**
 * The values that the user asked to keep: a list in memory, which follows the one in the datastore
 */
export class KeptValues {
  size = 0

  /**
   * Secret keys are never written to disk, so after a restart a value waits here for its key to be given again
   */
  readonly signers = new Map<NodeId, Signer | undefined>()
  readonly onEmpty = new Hook()
  private readonly storage: RecordDatastore
  private readonly clock: Clock
  private readonly slots = new ListMap<string, Kept>()
  private readonly changes = new Semaphore('changes to kept values', 1, Infinity)

  constructor (storage: RecordDatastore, clock: Clock) {
    this.storage = storage
    this.clock = clock
  }

  async load (): Promise<void> {
    for await (const { record, ttl } of this.storage.kept.scan(this.clock)) {
      this.remember(fromWire(record), ttl, undefined)
    }
  }

  all (): Kept[] {
    return [...this.slots.values()].flat()
  }

  has (kept: Kept): boolean {
    return this.slots.of(slotOf(kept)).includes(kept)
  }

  replacesAny (record: Ranked): boolean {
    return this.slots.of(slotOf(record)).some(kept => supersedes(record, kept))
  }

  checkRoom (record: SignedRecord): void {
    if (this.size >= MAX_KEPT && !this.replacesAny(record)) {
      throw new CapacityError(`this node keeps ${MAX_KEPT} values already; delete some first`)
    }
  }

  /**
   * It is not due until its `due` is set. Given `replaced`, it adds nothing unless that is still kept.
   */
  async add (record: SignedRecord, ttl: number, signer: Signer, replaced?: Kept): Promise<Kept | undefined> {
    const kept = await this.changes.run(async () => {
      const same = this.slots.of(slotOf(record)).find(({ id }) => id === record.id)

      if (same == null && (replaced == null || this.has(replaced))) {
        await this.storage.kept.write(record.id, { ttl, record })
        this.signers.set(record.publisher, signer)

        return Object.assign(this.remember(record, ttl, this.clock.now()), { due: Infinity })
      }

      return same
    })

    await (replaced == null ? this.release(record) : this.forget(replaced, other => other === replaced))

    return kept
  }

  /**
   * Stops renewing what a write of ours replaces
   */
  async release (record: Ranked): Promise<void> {
    await this.forget(record, kept => supersedes(record, kept) || corrects(record, kept))
  }

  async forget (where: Pick<Ranked, 'keyId' | 'publisher'>, chosen: (kept: Kept) => boolean = () => true): Promise<void> {
    const slot = slotOf(where)

    if (!this.slots.has(slot)) {
      return
    }

    await this.changes.run(async () => {
      // the disk first: a value that is still there would be renewed again after a restart
      for (const kept of this.slots.of(slot).filter(chosen)) {
        await this.storage.kept.remove(kept.id)
        this.slots.remove(slot, other => other === kept)
        this.size--
      }

      if (this.size === 0) {
        this.signers.clear()
        this.onEmpty.emit()
      }
    })
  }

  private remember ({ id, kind, keyId, publisher, version, expires, digest }: Ranked, ttl: number, since: number | undefined): Kept {
    const kept = { id, kind, keyId, publisher, version, expires, digest, ttl, since, due: 0, renewal: undefined, failing: false }

    this.slots.add(slotOf(kept), kept)
    this.signers.set(publisher, this.signers.get(publisher))
    this.size++

    return kept
  }
}
