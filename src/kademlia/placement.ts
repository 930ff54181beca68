import { abortable, within } from '../base/clock.ts'
import { familyOf } from '../wire/address.ts'
import { Bridges } from './bridges.ts'
import { LOCAL } from './holdings.ts'
import { familiesDiverge, isAmong, majority, noteHolder, otherFamily } from './neighbourhood.ts'
import { isLater } from './record.ts'
import { BRIDGE_TIMEOUT } from './remote.ts'
import type { Parts } from './parts.ts'
import type { SignedRecord } from './record.ts'
import type { Remote, StoreOutcome } from './remote.ts'
import type { Family } from '../wire/address.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'

/**
 * How many dual-stack nodes from elsewhere are asked to bridge, when none is among the closest
 */
const FAR_BRIDGES = 2

export interface PlaceOptions {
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
 * How a record has fared so far. It goes on filling in until `finished`.
 */
export class Placed {
  /**
   * The other nodes that acknowledged
   */
  readonly holders = new Set<NodeId>()
  readonly failures: StoreOutcome[] = []

  /**
   * The latest head shown to us that the record should have followed
   */
  later?: SignedRecord

  /**
   * This node is among the closest
   */
  near = false
  heldHere = false
  private readonly sent: Array<Promise<unknown>> = []

  /**
   * Tells whether it was stored. `holder` is left out for this node.
   */
  note (outcome: StoreOutcome, holder?: NodeId): boolean {
    if (outcome.later != null && (this.later == null || isLater(outcome.later, this.later))) {
      this.later = outcome.later
    }

    if (outcome.status !== 'stored') {
      this.failures.push(outcome)
    } else if (holder == null) {
      this.heldHere = true
    } else {
      this.holders.add(holder)
    }

    return outcome.status === 'stored'
  }

  track<T> (work: Promise<T>): Promise<T> {
    this.sent.push(work.catch(() => {}))

    return work
  }

  async finished (): Promise<void> {
    await Promise.all(this.sent)
  }
}

/**
 * Gets a signed record onto the nodes closest to its key, in every address family
 */
export class Placement {
  private readonly parts: Parts
  private readonly remote: Remote
  private readonly bridges: Bridges

  constructor (parts: Parts, remote: Remote) {
    this.parts = parts
    this.remote = remote
    this.bridges = new Bridges(parts.endpoint)
  }

  /**
   * Resolves when most of the live ones have acknowledged, or no more will
   */
  async place (record: SignedRecord, options: PlaceOptions): Promise<Placed> {
    const placed = new Placed()
    const families = this.parts.routing.families()
    const [family] = families
    const closest = await this.lookup(record, family, options.signal)
    const bridges = closest.filter(contact => contact.dualStack === true)
    const waits = [this.spread(record, closest, placed, options.minReplicas, families.length < 2 ? bridges[0] : undefined)]

    if (families.length < 2) {
      waits.push(...bridges.length === 0 ? [this.bridgeAfar(record, placed)] : [])
    } else if (bridges.length < majority(closest.length) || familiesDiverge(this.parts, record.place, family)) {
      waits.push(this.cross(record, otherFamily(family), placed))
    }

    await abortable(Promise.all(waits), options.signal)
    await this.holdHere(record, placed, options)

    return placed
  }

  /**
   * Places a record in one family only
   */
  async cross (record: SignedRecord, family: Family, placed = new Placed()): Promise<void> {
    await this.spread(record, await this.lookup(record, family), placed, 0)
  }

  /**
   * Keeps a copy if we are among the closest, hold older records that it may replace, or are the only node that will
   */
  async holdHere (record: SignedRecord, placed: Placed, { minReplicas, origin = LOCAL }: PlaceOptions): Promise<void> {
    const { store } = this.parts
    const replicas = placed.holders.size

    if (replicas >= minReplicas && (placed.near || replicas === 0 || store.holdings.byPlace.has(record.place))) {
      placed.note(await store.admit(record, { origin }))
      this.parts.detach(placed.finished().then(() => {
        placed.holders.forEach(id => { noteHolder(store.holdings.byId.get(record.id), id) })
      }))
    }
  }

  private async lookup (record: SignedRecord, family: Family | undefined, signal?: AbortSignal, spares = 0): Promise<Contact[]> {
    const { routing, settings } = this.parts

    return (await routing.lookup(record.place, { count: settings.replicas + spares, family, signal })).closest
  }

  private async spread (record: SignedRecord, closest: Contact[], placed: Placed, minReplicas: number, bridge?: Contact): Promise<void> {
    const { endpoint, settings } = this.parts
    const near = closest.length > 0 && endpoint.reachability.serves(closest[0].address) && isAmong(endpoint.id, record.place, closest, settings.replicas)
    const targets = closest.slice(0, near ? Math.max(1, minReplicas, settings.replicas - 1) : settings.replicas)
    const enough = Promise.withResolvers<void>()
    let spares: Promise<Contact[]> | undefined
    let live = targets.length
    let stored = 0

    const nextSpare = async (): Promise<Contact | undefined> => {
      spares ??= closest.length < settings.replicas || settings.storeRetries === 0
        ? Promise.resolve([])
        : this.lookup(record, familyOf(closest[0].address.host), undefined, settings.storeRetries)
          .then(wider => wider.filter(({ id }) => !targets.some(target => target.id === id)).slice(0, settings.storeRetries))

      return (await spares).shift()
    }

    const settle = async (first: Contact): Promise<void> => {
      for (let contact: Contact | undefined = first; contact != null; contact = await nextSpare()) {
        const outcome = await this.remote.store(contact, record, first === bridge ? 'bridge' : 'put')
        const done = placed.note(outcome, contact.id)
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

    placed.near ||= near
    const stores = (bridge == null || targets.includes(bridge) ? targets : [...targets, bridge]).map(target => ({ target, done: placed.track(settle(target)) }))

    await Promise.race([enough.promise, Promise.all(stores.map(({ done }) => done))])
    await stores.find(({ target }) => target === bridge)?.done
  }

  /**
   * Where dual-stack nodes are few, none may be close to the key. Any will do.
   */
  private async bridgeAfar (record: SignedRecord, placed: Placed): Promise<void> {
    const bridges = this.bridges.latest(FAR_BRIDGES)

    if (bridges.length > 0) {
      const attempts = bridges.map(async bridge => {
        if ((await placed.track(this.remote.store(bridge, record, 'bridge'))).status !== 'stored') {
          throw new Error(`${bridge.id} did not bridge`)
        }
      })

      await within(this.parts.endpoint.clock, BRIDGE_TIMEOUT, Promise.any(attempts).catch(() => {}))
    }
  }
}
