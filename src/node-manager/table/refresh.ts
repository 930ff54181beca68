import { Alarm, below, jitter, shuffled } from '../../base/index.ts'
import { MAX_CONTACTS, compareDistance } from '../../wire/index.ts'
import { contactAt } from './directory.ts'
import type { Directory } from './directory.ts'
import type { TableLookups } from './lookups.ts'
import type { Membership } from './membership.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { Table } from '../../node-graph/internal.ts'
import type { Contact, Family, NodeId } from '../../wire/index.ts'
import type { Joiner } from '../join/joiner.ts'
import type { NodeManagerOptions } from '../options.ts'

/**
 * How far a server stretches its intervals while its neighbours stay the same
 */
const MAX_REFRESH_BACKOFF = 16
const MAX_LIVENESS_BACKOFF = 4

/**
 * A dead neighbour hides who holds a key; a dead far contact only costs a lookup one request
 */
const FAR_LIVENESS_FACTOR = 4

/**
 * A node that does not serve refreshes this much more rarely, and backs off less far, since it checks no contact in between
 */
const CLIENT_FACTOR = 20
const MAX_CLIENT_BACKOFF = 4

/**
 * Every so many refreshes it also tries an address family that has not worked so far
 */
const CLIENT_OTHER_FAMILY_ROUNDS = 2

/**
 * Nodes that join at the same moment miss each other, so a server looks again this much sooner
 */
const FIRST_REFRESH_FACTOR = 1 / 16

export interface RefreshComponents {
  endpoint: Endpoint
  table: Table
  directory: Directory
  membership: Membership
  tableLookups: TableLookups
  joiner: Joiner
  settings: NodeManagerOptions
}

/**
 * Refreshes buckets and checks contacts, on one timer
 */
export class Refresh {
  private readonly components: RefreshComponents
  private readonly alarm: Alarm
  private readonly counters: Counters<'refreshes' | 'checks'>
  private refreshAt = Infinity
  private checkAt = Infinity
  private backoff = 1
  private round = 0

  /**
   * Toward the nodes that we know: one behind a NAT may serve its LAN, and yet know nobody there
   */
  private serving = false
  private neighboursChanged = false

  constructor (components: RefreshComponents) {
    const { clock, signal, stats } = components.endpoint

    this.components = components
    this.alarm = new Alarm(clock, () => { this.wake() }, signal)
    this.counters = stats.counters('upkeep', 'Bucket refreshes and liveness checks', ['refreshes', 'checks'])
  }

  start (): void {
    const { endpoint: { reachability, signal }, joiner, membership } = this.components

    joiner.onJoin.on(() => { this.restart() })
    membership.onContact.on(contact => { this.handleContact(contact) })
    membership.onLeave.on(id => { this.noteChange(id) })
    reachability.onChange.on(() => { this.restart() }, signal)
  }

  private restart (): void {
    const { directory, tableLookups, settings } = this.components

    this.serving = directory.families().some(family => tableLookups.serves(family))
    this.backoff = 1
    this.round = 0
    this.refreshAt = this.after(settings.refreshInterval * (this.serving ? FIRST_REFRESH_FACTOR : CLIENT_FACTOR))
    this.checkAt = this.serving ? this.after(settings.livenessInterval / 2) : Infinity
    this.arm()
  }

  private after (delay: number): number {
    const { clock, random } = this.components.endpoint

    return clock.now() + jitter(random, delay)
  }

  private arm (): void {
    this.alarm.set(Math.min(this.refreshAt, this.checkAt))
  }

  private wake (): void {
    const { endpoint, directory, joiner, settings } = this.components
    const now = endpoint.clock.now()

    // while we are offline the joiner does all the asking
    const families = joiner.status === 'online' ? directory.families() : []

    if (now >= this.checkAt) {
      families.forEach(family => { this.check(family) })
      this.checkAt = this.after(settings.livenessInterval / 2)
    }

    if (now >= this.refreshAt) {
      this.backoff = this.neighboursChanged ? this.backoff : Math.min(MAX_REFRESH_BACKOFF, this.backoff * 2)
      this.neighboursChanged = false
      this.refreshAt = this.after(settings.refreshInterval * (this.serving ? this.backoff : CLIENT_FACTOR * Math.min(this.backoff, MAX_CLIENT_BACKOFF)))

      // it fails only when we stop
      this.refresh(families, this.round++).catch(() => {})
    }

    this.arm()
  }

  /**
   * A server looks in turn at its neighbours and at one far bucket; any other node, anywhere
   */
  private async refresh (families: Family[], round: number): Promise<void> {
    const { endpoint, tableLookups } = this.components

    for (const family of families) {
      const farBuckets = tableLookups.farBuckets(family)
      this.counters.refreshes++

      if (!tableLookups.serves(family)) {
        await tableLookups.refreshBucket(below(endpoint.random, 2), family)
      } else if (round % 2 === 0 || farBuckets === 0) {
        await tableLookups.refreshNeighbours(family, round === 0 ? MAX_CONTACTS : undefined)
      } else {
        await tableLookups.refreshBucket((round >> 1) % farBuckets, family)
      }
    }

    if (families.length > 0 && (this.serving || round % CLIENT_OTHER_FAMILY_ROUNDS === 0)) {
      await Promise.all([this.retryStale(), tableLookups.joinOtherFamily()])
    }
  }

  /**
   * The two sides of a healed partition know each other only as stale. If one such node answers, the others may.
   */
  private async retryStale (): Promise<void> {
    const { endpoint, table, directory, membership } = this.components
    const stale = [...table.entries.values()].flatMap(entry => table.isStale(entry) ? contactAt(entry, directory.best(entry)) ?? [] : [])
    const [sample, ...rest] = shuffled(endpoint.random, stale)

    if (this.serving && sample != null && await membership.ping(sample)) {
      await Promise.all(rest.map(async contact => membership.ping(contact)))
    }
  }

  private check (family: Family): void {
    const { endpoint, table, directory, membership, settings } = this.components
    const date = endpoint.clock.date()
    const interval = settings.livenessInterval * Math.min(this.backoff, MAX_LIVENESS_BACKOFF)
    const neighbours = new Set(directory.neighbours(MAX_CONTACTS, family).map(({ id }) => id))

    for (const entry of table.entries.values()) {
      const state = directory.best(entry, family)
      const allowed = neighbours.has(entry.id) ? interval : interval * FAR_LIVENESS_FACTOR

      // a time in the future means that the clock was set back
      if (state != null && state.failures < table.limits.staleAfter && (state.failures > 0 || Math.abs(date - state.connectedAt) >= allowed)) {
        this.counters.checks++
        void membership.check(entry, family)
      }
    }
  }

  private handleContact ({ id, address }: Contact): void {
    const { endpoint, directory, tableLookups } = this.components

    if (!this.serving && endpoint.reachability.serves(address) && directory.families().some(family => tableLookups.serves(family))) {
      this.restart()
    }

    this.noteChange(id)
  }

  private noteChange (id: NodeId): void {
    const { table, directory, settings } = this.components

    if (this.neighboursChanged || !this.serving) {
      return
    }

    const edge = directory.neighbours(settings.closestNodes)[settings.closestNodes - 1]

    if (edge == null || compareDistance(table.self, id, edge.id) <= 0) {
      this.neighboursChanged = true
      this.backoff = Math.max(1, this.backoff / 4)
      this.refreshAt = Math.min(this.refreshAt, this.after(settings.refreshInterval * this.backoff))
      this.arm()
    }
  }
}
