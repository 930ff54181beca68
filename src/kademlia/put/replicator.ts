import { raceSignal } from 'race-signal'
import { within } from '../../base/async.ts'
import { familyOf } from '../../wire/address.ts'
import { BRIDGE_TIMEOUT } from '../client/client.ts'
import { familiesDiverge, isAmong, majority, noteHolder } from '../closest.ts'
import { ALONE, LOCAL } from '../store/record-index.ts'
import { DualStackPeers } from './dual-stack.ts'
import { PutProgress } from './progress.ts'
import { storeLookup } from './store-lookup.ts'
import type { StoreLookupResult } from './store-lookup.ts'
import type { Family } from '../../wire/address.ts'
import type { Contact } from '../../wire/contact.ts'
import type { RecordClient } from '../client/client.ts'
import type { Parts } from '../context.ts'
import type { SignedRecord } from '../record.ts'

/**
 * How many dual-stack nodes from elsewhere are asked to bridge, when none is among the closest
 */
const FAR_BRIDGES = 2

export interface ReplicateOptions {
  /**
   * Ends the wait. Stores that have been sent go on.
   */
  readonly signal?: AbortSignal
  readonly minReplicas: number

  /**
   * Whom a copy on this node is charged to
   */
  readonly origin?: string
}

/**
 * Gets a signed record onto the nodes closest to its key, in every address family
 */
export class Replicator {
  private readonly parts: Parts
  private readonly client: RecordClient
  private readonly bridges: DualStackPeers

  constructor (parts: Parts, client: RecordClient) {
    this.parts = parts
    this.client = client
    this.bridges = new DualStackPeers(parts.endpoint)
  }

  /**
   * Resolves when most of the live ones have acknowledged, or no more will
   */
  async replicate (record: SignedRecord, options: ReplicateOptions): Promise<PutProgress> {
    const { minReplicas, signal } = options
    const progress = new PutProgress()
    const families = this.parts.routing.families()
    const early = Promise.withResolvers<void>()
    const arrival = storeLookup(this.parts, this.client, record, {
      family: families[0],
      signal,
      onMajority: (holders, near) => {
        // where there is a second family, its readers must be served first
        if (holders.length >= minReplicas && families.length < 2 && this.bridges.latest(1).length === 0) {
          holders.forEach(({ id, outcome }) => progress.note(outcome, id))
          progress.near ||= near
          early.resolve()
        }
      }
    })
    const complete = progress.track(arrival.then(async found => this.complete(record, found, families, progress, minReplicas)))

    await raceSignal(Promise.race([early.promise, complete]), signal)
    await this.holdHere(record, progress, options)

    return progress
  }

  /**
   * Places a record in one family only
   */
  async cross (record: SignedRecord, family: Family, progress = new PutProgress()): Promise<void> {
    await this.spread(record, await storeLookup(this.parts, this.client, record, { family }), progress, 0)
  }

  /**
   * Keeps a copy if we are among the closest, hold older records that it may replace, or are the only node that will
   */
  async holdHere (record: SignedRecord, progress: PutProgress, { minReplicas, origin }: ReplicateOptions): Promise<void> {
    const { store } = this.parts
    const replicas = progress.holders.size

    if (replicas >= minReplicas && (progress.near || replicas === 0 || store.index.byKeyId.has(record.keyId))) {
      progress.note(await store.admit(record, { origin: origin ?? (replicas === 0 ? ALONE : LOCAL), cached: !progress.near && replicas > 0 }))
      this.parts.detach(progress.finished().then(() => {
        progress.holders.forEach(id => { noteHolder(store.index.byId.get(record.id), id) })
      }))
    }
  }

  private async complete (record: SignedRecord, arrival: StoreLookupResult, [family, second]: Family[], progress: PutProgress, minReplicas: number): Promise<void> {
    const bridges = arrival.closest.filter(contact => contact.dualStack === true)

    if (arrival.closest.length === 0) {
      progress.failures.push(...Array.from({ length: arrival.asked }, () => ({ status: 'silent' as const })))
    }

    if (second == null) {
      await Promise.all([this.spread(record, arrival, progress, minReplicas, bridges[0]), bridges.length === 0 ? this.bridgeAfar(record, progress) : undefined])
      return
    }

    const diverge = bridges.length < majority(arrival.closest.length) || familiesDiverge(this.parts, record.keyId, family)

    await Promise.all([this.spread(record, arrival, progress, minReplicas), diverge ? this.cross(record, second, progress) : undefined])
  }

  /**
   * Stores on those of the closest nodes that did not take the record from the lookup, and on others in place of any that fail
   */
  private async spread (record: SignedRecord, { closest, outcomes }: StoreLookupResult, progress: PutProgress, minReplicas: number, bridge?: Contact): Promise<void> {
    const { endpoint, routing, settings } = this.parts
    const near = closest.length > 0 && endpoint.reachability.serves(closest[0].address) && isAmong(endpoint.id, record.keyId, closest, settings.replicas)
    const targets = closest.slice(0, near ? Math.max(1, minReplicas, settings.replicas - 1) : settings.replicas)
    const enough = Promise.withResolvers<void>()
    let spares: Promise<Contact[]> | undefined
    let live = targets.length
    let stored = 0

    const nextSpare = async (): Promise<Contact | undefined> => {
      spares ??= closest.length < settings.replicas || settings.storeRetries === 0
        ? Promise.resolve([])
        : routing.lookup(record.keyId, { family: familyOf(closest[0].address.host), count: settings.replicas + settings.storeRetries })
          .then(wider => wider.closest.filter(({ id }) => !targets.some(target => target.id === id)).slice(0, settings.storeRetries))

      return (await spares).shift()
    }

    const settle = async (first: Contact): Promise<void> => {
      for (let contact: Contact | undefined = first; contact != null; contact = await nextSpare()) {
        const outcome = (contact === bridge ? undefined : outcomes.get(contact.id)?.outcome) ?? await this.client.store(contact, record, contact === bridge ? 'bridge' : 'put')
        const done = progress.note(outcome, contact.id)
        stored += Number(done)
        live -= Number(contact === first && outcome.status === 'silent')

        if (stored >= Math.max(minReplicas, majority(live))) {
          enough.resolve()
        }

        // other nodes would only be given a record that has been overtaken
        if (done || outcome.later != null) {
          return
        }
      }
    }

    progress.near ||= near
    const stores = (bridge == null || targets.includes(bridge) ? targets : [...targets, bridge]).map(target => ({ target, done: progress.track(settle(target)) }))

    await Promise.race([enough.promise, Promise.all(stores.map(({ done }) => done))])
    await stores.find(({ target }) => target === bridge)?.done
  }

  /**
   * Where dual-stack nodes are few, none may be close to the key. Any will do.
   */
  private async bridgeAfar (record: SignedRecord, progress: PutProgress): Promise<void> {
    const bridges = this.bridges.latest(FAR_BRIDGES)

    if (bridges.length > 0) {
      const attempts = bridges.map(async bridge => {
        if ((await progress.track(this.client.store(bridge, record, 'bridge'))).status !== 'stored') {
          throw new Error(`${bridge.id} did not bridge`)
        }
      })

      await within(this.parts.endpoint.clock, BRIDGE_TIMEOUT, Promise.any(attempts).catch(() => {}))
    }
  }
}
