import { Tally } from '../base/index.ts'
import { compareDistance, familyOf, sameAddress, sharedBits, subnetOf } from '../wire/index.ts'
import { latestFirst, prefixOf } from './entry.ts'
import type { AddressState, SeenAddress, TableEntry } from './entry.ts'
import type { Address, Family, NodeId } from '../wire/index.ts'

export interface TableLimits {
  readonly bucketSize: number
  readonly replacements: number
  readonly maxAddresses: number
  readonly subnetLimit: number
  readonly staleAfter: number
}

export type Refusal = 'self' | 'bucket-full' | 'subnet-full'

/**
 * The k-buckets, with no I/O and no clock. Its laws:
 *
 * 1. A node is in the one bucket that its distance names, and we are in none.
 * 2. A bucket holds at most `bucketSize` nodes of each address family, so that neither crowds out the other.
 * 3. A subnet with more than `subnetLimit` nodes keeps no node of a less crowded subnet out of a bucket, unless by pinned nodes.
 * 4. A node has from 1 to `maxAddresses` addresses, the latest first.
 * 5. A node loses its place to another only by law 3, or if it is stale or the other is pinned, and never if it is pinned itself.
 */
export class Table {
  readonly self: NodeId
  readonly limits: TableLimits
  readonly entries = new Map<NodeId, TableEntry>()
  readonly pinned = new Set<NodeId>()

  /**
   * By depth: how many leading bits their nodes share with us
   */
  private buckets: Array<TableEntry[] | undefined> = []

  /**
   * How many nodes have a direct address in each subnet
   */
  private subnets = new Tally<string>()
  private readonly crowded = new Set<string>()
  private readonly onChange: (id: NodeId) => void

  /**
   * `onChange` is called when a node's set of addresses changes
   */
  constructor (self: NodeId, limits: TableLimits, onChange: (id: NodeId) => void = () => {}) {
    this.self = self
    this.limits = limits
    this.onChange = onChange
  }

  bucket (depth: number): readonly TableEntry[] {
    return this.buckets[depth] ?? []
  }

  /**
   * Whether any subnet has more than `subnetLimit` nodes
   */
  isCrowded (): boolean {
    return this.crowded.size > 0
  }

  stateOf (id: NodeId, address: Address): AddressState | undefined {
    return this.entries.get(id)?.addresses.find(state => sameAddress(state.address, address))
  }

  /**
   * Why a node could not be put at this direct address now, if it could not
   */
  refusal (id: NodeId, address: Address): Refusal | undefined {
    const room = this.findRoom(id, familyOf(address.host), subnetOf(address.host))

    return typeof room === 'string' ? room : undefined
  }

  /**
   * Adds an address, or replaces what is known of it. A refusal changes nothing.
   */
  put (id: NodeId, { address: { host, port }, mode, scope, connectedAt }: SeenAddress): TableEntry | Refusal {
    const address = { host, port }
    const family = familyOf(host)
    const subnet = mode === 'direct' ? subnetOf(host) : undefined
    const room = this.findRoom(id, family, subnet)

    if (typeof room === 'string') {
      return room
    }

    if (room != null) {
      this.remove(room.id, state => state.family === family)
    }

    const entry = this.entries.get(id) ?? this.link({ id, prefix: prefixOf(id), addresses: [], dualStack: false, v0: false, confirmed: false })
    const state = { address, mode, scope, connectedAt, family, subnet, failures: 0 }
    const addresses = [state, ...entry.addresses.filter(other => !sameAddress(other.address, address))]

    this.setAddresses(entry, addresses.sort(latestFirst).slice(0, this.limits.maxAddresses))
    this.onChange(id)

    return entry
  }

  /**
   * Notes an answer from a known address
   */
  touch (entry: TableEntry, state: AddressState, date: number): void {
    state.connectedAt = date
    state.failures = 0

    if (entry.addresses.length > 1) {
      entry.addresses.sort(latestFirst)
    }
  }

  /**
   * Removes the addresses that match, and the node with the last of them. Tells whether there were any.
   */
  remove (id: NodeId, matches: (state: AddressState) => boolean = () => true): boolean {
    const entry = this.entries.get(id)

    if (entry?.addresses.some(matches) !== true) {
      return false
    }

    this.setAddresses(entry, entry.addresses.filter(state => !matches(state)))

    if (entry.addresses.length === 0) {
      const depth = sharedBits(this.self, id)
      this.buckets[depth] = this.bucket(depth).filter(other => other !== entry)
      this.entries.delete(id)
    }

    this.onChange(id)

    return true
  }

  /**
   * Whether none of a node's addresses, or none in one family, is worth trying any more
   */
  isStale (entry: TableEntry, family?: Family): boolean {
    return entry.addresses.every(state => state.failures >= this.limits.staleAfter || (family != null && state.family !== family))
  }

  /**
   * What `pick` makes of the `count` closest nodes of which it makes anything, closest first
   */
  closest<T> (target: NodeId, count: number, pick: (entry: TableEntry) => T | undefined): T[] {
    const found: T[] = []
    const prefix = prefixOf(target)
    const byDistance = (a: TableEntry, b: TableEntry): number => (a.prefix ^ prefix) - (b.prefix ^ prefix) || compareDistance(target, a.id, b.id)
    const take = (group: readonly TableEntry[]): void => {
      for (const entry of group.toSorted(byDistance)) {
        if (found.length >= count) {
          return
        }

        const picked = pick(entry)

        if (picked !== undefined) {
          found.push(picked)
        }
      }
    }

    // nearest is the target's own bucket, then all the deeper ones, then each shallower one in turn
    const home = Math.min(sharedBits(this.self, target), this.buckets.length)
    take(this.bucket(home))

    if (found.length < count) {
      take(this.bucket(home + 1).concat(...this.buckets.slice(home + 2).filter(bucket => bucket != null)))
    }

    for (let depth = home - 1; depth >= 0 && found.length < count; depth--) {
      take(this.bucket(depth))
    }

    return found
  }

  /**
   * Runs `change`, and undoes all of it if it throws
   */
  atomically<T> (change: () => T): T {
    const before = structuredClone([...this.entries.values()])

    try {
      return change()
    } catch (err) {
      this.clear()
      before.forEach(entry => this.link(entry))
      throw err
    }
  }

  /**
   * Forgets every node, without calling `onChange`
   */
  clear (): void {
    this.entries.clear()
    this.subnets = new Tally()
    this.crowded.clear()
    this.buckets = []
  }

  private link (entry: TableEntry): TableEntry {
    const depth = sharedBits(this.self, entry.id)
    this.buckets[depth] = [...this.bucket(depth), entry]
    this.entries.set(entry.id, entry)
    this.countSubnets(entry.addresses, 1)

    return entry
  }

  private setAddresses (entry: TableEntry, addresses: AddressState[]): void {
    this.countSubnets(entry.addresses, -1)
    this.countSubnets(addresses, 1)
    entry.addresses = addresses
  }

  private countSubnets (addresses: AddressState[], step: number): void {
    for (const subnet of new Set(addresses.flatMap(state => state.subnet ?? []))) {
      this.subnets.add(subnet, step)

      if (this.subnets.get(subnet) > this.limits.subnetLimit) {
        this.crowded.add(subnet)
      } else {
        this.crowded.delete(subnet)
      }
    }
  }

  /**
   * Returns nothing if there is room, or else the node that must give way, or why none does
   */
  private findRoom (id: NodeId, family: Family, subnet?: string): TableEntry | Refusal | undefined {
    if (id === this.self) {
      return 'self'
    }

    const bucket = this.bucket(sharedBits(this.self, id))
    const own = this.entries.get(id)
    const rivals = bucket.length < this.limits.bucketSize ? [] : bucket.filter(entry => entry !== own && entry.addresses.some(state => state.family === family))

    if (rivals.length < this.limits.bucketSize) {
      return undefined
    }

    // how many nodes the newcomer's subnet would have, itself included
    const crowd = subnet == null ? 0 : this.subnets.get(subnet) + (own?.addresses.some(state => state.subnet === subnet) === true ? 0 : 1)

    return this.weakest(rivals, id, family, crowd) ?? (crowd > this.limits.subnetLimit ? 'subnet-full' : 'bucket-full')
  }

  private weakest (rivals: TableEntry[], newcomer: NodeId, family: Family, crowd: number): TableEntry | undefined {
    const crowdOf = ({ addresses }: TableEntry): number => Math.max(0, ...addresses.map(state => state.family === family && state.subnet != null ? this.subnets.get(state.subnet) : 0))
    const oldest = (entries: TableEntry[]): TableEntry | undefined => entries.sort((a, b) => latestFirst(a.addresses[0], b.addresses[0])).at(-1)
    const unpinned = rivals.filter(entry => !this.pinned.has(entry.id))
    const surplus = this.isCrowded() ? unpinned.filter(entry => crowdOf(entry) > Math.max(crowd, this.limits.subnetLimit)) : []

    return oldest(unpinned.filter(entry => this.isStale(entry, family))) ?? oldest(surplus) ?? (this.pinned.has(newcomer) ? oldest(unpinned) : undefined)
  }
}
