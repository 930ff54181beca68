import { distance, preferSubnets } from '../../lookup/shortlist.ts'
import { MAX_CONTACTS, compareDistance, compareScopes, contactsThatFit, familyOf, mayIntroduce, scopeOf, subnetOf } from '../../wire/index.ts'
import type { Endpoint, MessageSource } from '../../endpoint/internal.ts'
import type { Member } from '../../lookup/interface.ts'
import type { AddressState, Table, TableEntry } from '../../node-graph/internal.ts'
import type { Address, Contact, Family, NodeId } from '../../wire/index.ts'
import type { SearchList } from '../search/list.ts'

export function contactAt ({ id, dualStack, v0 }: TableEntry, state?: AddressState): Member | undefined {
  if (state != null) {
    return v0 ? { id, address: state.address, dualStack, v0 } : { id, address: state.address, dualStack }
  }
}

/**
 * Answers "whom do we know?" from the table and the search list, and changes neither
 */
export class Directory {
  private readonly endpoint: Endpoint
  private readonly table: Table
  private readonly searches: SearchList

  constructor (endpoint: Endpoint, table: Table, searches: SearchList) {
    this.endpoint = endpoint
    this.table = table
    this.searches = searches
  }

  /**
   * The most promising of a node's direct addresses: the fewest failures, then IPv4, then the latest
   */
  best (entry: TableEntry, family?: Family): AddressState | undefined {
    let best: AddressState | undefined

    for (const state of entry.addresses) {
      const better = best == null || state.failures < best.failures || (state.failures === best.failures && state.family < best.family)

      if (better && state.mode === 'direct' && state.family === (family ?? state.family) && this.endpoint.carriers.canReach(state.address)) {
        best = state
      }
    }

    return best
  }

  /**
   * The best address, if its last request was answered
   */
  live (entry: TableEntry, family?: Family): AddressState | undefined {
    const state = this.best(entry, family)

    return state?.failures === 0 ? state : undefined
  }

  /**
   * Where to try for a node that is in the table and not stale
   */
  addressesOf (id: NodeId): Address[] {
    const entry = this.table.entries.get(id)

    return this.endpoint.families().flatMap(family => {
      const state = entry == null ? undefined : this.best(entry, family)

      return state != null && state.failures < this.table.limits.staleAfter ? state.address : []
    })
  }

  /**
   * Every node that we could ask, answering or not, the latest first
   */
  remembered (): Member[] {
    return [...this.table.entries.values()]
      .sort((a, b) => b.addresses[0].connectedAt - a.addresses[0].connectedAt)
      .flatMap(entry => contactAt(entry, this.best(entry)) ?? [])
  }

  hasLive (family?: Family): boolean {
    return this.some(entry => this.live(entry, family) != null)
  }

  families (): Family[] {
    const known = this.endpoint.families().filter(family => this.hasLive(family))

    return known.length > 0 ? known : this.endpoint.families().filter(family => this.some(entry => this.best(entry, family) != null))
  }

  closest (target: NodeId, count: number, family?: Family): Contact[] {
    const members = this.nearest(target, count, entry => entry.v0 ? undefined : contactAt(entry, this.live(entry, family)))

    return this.withSearches(target, count, members, ({ address }) => familyOf(address.host) === (family ?? familyOf(address.host)))
  }

  /**
   * Live nodes, v0 ones too, closest to us first
   */
  neighbours (count: number, family?: Family): Member[] {
    return this.nearest(this.table.self, count, entry => contactAt(entry, this.live(entry, family)))
  }

  /**
   * Where a lookup starts. Nodes that have been silent serve only where there are too few others.
   */
  seeds (target: NodeId, family: Family, count: number, v0: boolean): Contact[] {
    const wanted = Math.max(count, MAX_CONTACTS)
    const members = this.nearest(target, wanted, entry => entry.v0 && !v0 ? undefined : contactAt(entry, this.live(entry, family)))
    const live = this.withSearches(target, wanted, members, ({ address }) => familyOf(address.host) === family)

    if (live.length >= count) {
      return live
    }

    return live.concat(this.nearest(target, count - live.length, entry => {
      const state = this.best(entry, family)

      return state?.failures === 0 || (live.length > 0 && this.table.isStale(entry, family)) ? undefined : contactAt(entry, state)
    }))
  }

  spacing (family: Family): number {
    const neighbours = this.neighbours(MAX_CONTACTS, family)

    return neighbours.length < MAX_CONTACTS ? 1 : distance(this.table.self, neighbours[MAX_CONTACTS - 1].id) / MAX_CONTACTS
  }

  /**
   * Only a FindNode reply names v0 nodes (`withV0`): whoever reads any other would go on to send them extensions
   */
  introduce (target: NodeId, asker: MessageSource, family: Family, room: number, withV0 = !asker.extensions): Contact[] {
    const fits = (address: Address): boolean => familyOf(address.host) === family && mayIntroduce(asker.address, address)
    const own = familyOf(asker.address.host) === family || !this.endpoint.reachability.serves(asker.address) ? [] : this.ownContact(fits)
    const count = contactsThatFit(family, room)
    const nearest = (limit: number, wanted: (entry: TableEntry) => boolean): Member[] => this.nearest(target, limit, entry => entry.id !== asker.id && wanted(entry)
      ? contactAt(entry, entry.addresses.find(state => state.failures === 0 && state.mode === 'direct' && fits(state.address)))
      : undefined)
    let members = nearest(count, entry => withV0 || !entry.v0)

    // a list does not say which nodes are v0, and an asker that cannot use those must still get on
    if (asker.extensions && members.some(member => member.v0)) {
      const reserved = nearest(Math.ceil(count / 2), entry => !entry.v0)
      members = reserved.concat(members.filter(member => reserved.every(({ id }) => id !== member.id))).slice(0, count)
    }

    const contacts = own.concat(this.withSearches(target, count, members, ({ id, address }) => id !== asker.id && fits(address))).slice(0, count)

    return asker.extensions ? contacts : contacts.map(({ id, address }) => ({ id, address }))
  }

  /**
   * Nobody else can tell the first dual-stack nodes each other's second address
   */
  private ownContact (fits: (address: Address) => boolean): Contact[] {
    return this.endpoint.localAddresses()
      .filter(address => fits(address) && scopeOf(address.host) !== 'link-local')
      .sort((a, b) => compareScopes(scopeOf(a.host), scopeOf(b.host)))
      .slice(0, 1)
      .map(address => ({ id: this.table.self, address, dualStack: true }))
  }

  /**
   * The closest nodes of which `pick` makes a contact. A crowded subnet gets only the places that others leave.
   */
  private nearest (target: NodeId, count: number, pick: (entry: TableEntry) => Member | undefined): Member[] {
    const { table } = this

    if (!table.isCrowded()) {
      return table.closest(target, count, pick)
    }

    return preferSubnets(table.closest(target, Infinity, pick), table.limits.subnetLimit, count, ({ address }) => subnetOf(address.host)).slice(0, count)
  }

  private withSearches (target: NodeId, count: number, members: Contact[], accept: (contact: Contact) => boolean): Contact[] {
    if (this.searches.entries.size === 0) {
      return members
    }

    const edge = members[count - 1]?.id
    const merged = this.searches.closest(target, contact => (edge == null || compareDistance(target, contact.id, edge) < 0) && accept(contact), members)

    return preferSubnets(merged, this.table.limits.subnetLimit, count, ({ address }) => subnetOf(address.host)).slice(0, count)
  }

  private some (test: (entry: TableEntry) => boolean): boolean {
    for (const entry of this.table.entries.values()) {
      if (test(entry)) {
        return true
      }
    }

    return false
  }
}
