import { raceSignal } from 'race-signal'
import { familyOf } from '../../wire/index.ts'
import { familiesDiverge, isAmong, majority } from '../closest.ts'
import { detach } from '../context.ts'
import { ALONE, LOCAL, noteHolder } from '../store/held.ts'
import { DualStackPeers } from './dual-stack.ts'
import { PutProgress, StoreRound } from './progress.ts'
import { storeLookup } from './store-lookup.ts'
import type { StoreLookupComponents, StoreLookupResult } from './store-lookup.ts'
import type { Contact, Family } from '../../wire/index.ts'
import type { SignedRecord } from '../record.ts'
import type { RecordStore } from '../store/store.ts'
import type { AbortOptions } from '@libp2p/interface'

export interface ReplicatorComponents extends StoreLookupComponents {
  store: RecordStore
}

/**
 * Gets a signed record onto the nodes closest to its key, in every address family
 */
export class Replicator {
  private readonly components: ReplicatorComponents
  private readonly dualStackPeers: DualStackPeers

  constructor (components: ReplicatorComponents) {
    this.components = components
    this.dualStackPeers = new DualStackPeers(components)
  }

  /**
   * Resolves when most of the live ones have acknowledged, or no more will. `signal` ends
   * the wait, but stores that have been sent go on. A copy here is charged to `origin`.
   */
  async replicate (record: SignedRecord, progress: PutProgress, { signal, origin }: AbortOptions & { origin?: string } = {}): Promise<PutProgress> {
    const { routing, settings } = this.components
    const families = routing.families()
    const early = Promise.withResolvers<void>()
    const lookup = storeLookup(this.components, record, {
      family: families[0],
      signal,
      onAcks: (holders, near) => {
        // where there is a second family, its readers must be served first
        if (progress.isEnoughFromLookup(holders.length, settings.replicas) && families.length < 2 && this.dualStackPeers.size === 0) {
          holders.forEach(holder => progress.note(holder.outcome, holder))
          progress.near ||= near
          early.resolve()
        }
      }
    })
    const complete = progress.track(lookup.then(async found => this.complete(record, found, families, progress)))

    await raceSignal(Promise.race([early.promise, complete]), signal)

    if (progress.hasMinimum) {
      const { near } = progress
      await this.holdHere(record, progress, origin)

      // the rest of the lookup may yet show that we are one of the replicas, and the others then leave that copy to us
      detach(this.components, complete.then(async () => progress.near && !near ? this.holdHere(record, progress, origin) : undefined))
    }

    return progress
  }

  /**
   * Stores a record in one family only
   */
  async cross (record: SignedRecord, family: Family, progress = new PutProgress(0)): Promise<void> {
    await this.spread(record, await storeLookup(this.components, record, { family }), progress, 0)
  }

  /**
   * Keeps a copy if we are among the closest, hold older records that it may replace, or are the only node that will
   */
  async holdHere (record: SignedRecord, progress: PutProgress, origin?: string): Promise<void> {
    const { store } = this.components
    const replicas = progress.holders.size

    if (progress.near || replicas === 0 || store.index.byKeyId.has(record.keyId)) {
      progress.note(await store.admit(record, { origin: origin ?? (replicas === 0 ? ALONE : LOCAL), cached: !progress.near && replicas > 0 }))
      detach(this.components, progress.finished().then(() => {
        progress.holders.forEach(id => { noteHolder(store.index.byId.get(record.id), id) })
      }))
    }
  }

  private async complete (record: SignedRecord, found: StoreLookupResult, [family, second]: Family[], progress: PutProgress): Promise<void> {
    const { minReplicas } = progress
    const dualStack = found.closest.filter(contact => contact.dualStack === true)

    if (found.closest.length === 0) {
      progress.failures.push(...Array.from({ length: found.asked }, () => ({ status: 'silent' as const })))
    }

    if (second == null) {
      await Promise.all([this.spread(record, found, progress, minReplicas, dualStack[0]), dualStack.length === 0 ? this.dualStackPeers.cross(record, progress) : undefined])
      return
    }

    const diverge = dualStack.length < majority(found.closest.length) || familiesDiverge(this.components, record.keyId, family)

    await Promise.all([this.spread(record, found, progress, minReplicas), diverge ? this.cross(record, second, progress) : undefined])
  }

  /**
   * Stores on those of the closest nodes that did not take the record from the lookup, and on others in place of any that fail.
   * `crossing` is a dual-stack node that is to pass the record to the other family.
   */
  private async spread (record: SignedRecord, { closest, outcomes }: StoreLookupResult, progress: PutProgress, minReplicas: number, crossing?: Contact): Promise<void> {
    const { endpoint, routing, settings } = this.components
    const near = closest.length > 0 && endpoint.reachability.serves(closest[0].address) && isAmong(endpoint.id, record.keyId, closest, settings.replicas)
    const round = new StoreRound(closest, settings.replicas, near, minReplicas)
    const { targets } = round
    const enough = Promise.withResolvers<void>()
    let spares: Promise<Contact[]> | undefined

    const nextSpare = async (): Promise<Contact | undefined> => {
      spares ??= closest.length < settings.replicas || settings.storeRetries === 0
        ? Promise.resolve([])
        : routing.lookup(record.keyId, { family: familyOf(closest[0].address.host), count: settings.replicas + settings.storeRetries })
          .then(wider => wider.closest.filter(({ id }) => !targets.some(target => target.id === id)).slice(0, settings.storeRetries))

      return (await spares).shift()
    }

    const settle = async (first: Contact): Promise<void> => {
      for (let contact: Contact | undefined = first; contact != null; contact = await nextSpare()) {
        const outcome = (contact === crossing ? undefined : outcomes.get(contact.id)?.outcome) ?? await this.components.client.store(contact, record, contact === crossing ? 'bridge' : 'put')
        const done = progress.note(outcome, contact)

        if (round.note(outcome, contact === first)) {
          enough.resolve()
        }

        // other nodes would only be given a record that has been overtaken
        if (done || outcome.later != null) {
          return
        }
      }
    }

    progress.near ||= near
    const stores = (crossing == null || targets.includes(crossing) ? targets : [...targets, crossing]).map(target => ({ target, done: progress.track(settle(target)) }))

    await Promise.race([enough.promise, Promise.all(stores.map(({ done }) => done))])
    await stores.find(({ target }) => target === crossing)?.done
  }
}
