import { compareDistance } from '../../wire/index.ts'
import type { Contact, NodeId } from '../../wire/index.ts'

export interface SearchEntry {
  /**
   * Serving nodes, closest to the key first
   */
  closest: Contact[]

  /**
   * The searched node, once found
   */
  node?: Contact
}

/**
 * Standing searches, with no I/O and no clock. Its laws:
 *
 * 1. Adding a key twice changes nothing, and only `delete` removes an entry.
 * 2. An entry keeps the `size` closest of the nodes offered to it, each once.
 * 3. The searched node never enters its own list.
 * 4. Forgetting a node clears it everywhere, but keeps the entry that searches for it.
 * 5. `closest` draws on all lists.
 */
export class SearchList {
  readonly entries = new Map<NodeId, SearchEntry>()
  private readonly size: number

  constructor (size: number) {
    this.size = size
  }

  /**
   * Tells whether the key is new
   */
  add (key: NodeId, known: Contact[] = []): boolean {
    if (this.entries.has(key)) {
      return false
    }

    const entry = { closest: [] }
    this.entries.set(key, entry)
    known.forEach(contact => { this.insert(key, entry, contact) })

    return true
  }

  delete (key: NodeId): boolean {
    return this.entries.delete(key)
  }

  /**
   * Offers a serving node to every list
   */
  offer (contact: Contact): void {
    this.entries.forEach((entry, key) => { this.insert(key, entry, contact) })
  }

  /**
   * Takes a node out of every list, but leaves it found
   */
  withdraw (id: NodeId): void {
    for (const entry of this.entries.values()) {
      entry.closest = entry.closest.filter(contact => contact.id !== id)
    }
  }

  forget (id: NodeId): void {
    this.withdraw(id)
    const entry = this.entries.get(id)

    if (entry != null) {
      entry.node = undefined
    }
  }

  /**
   * The nodes of all lists that are accepted, merged with `others`, whose addresses win; closest first
   */
  closest (target: NodeId, accept: (contact: Contact) => boolean, others: Contact[] = []): Contact[] {
    const listed = [...this.entries.values()].flatMap(entry => entry.closest).filter(accept)
    const byId = new Map([...listed, ...others].map(contact => [contact.id, contact]))

    return [...byId.values()].sort((a, b) => compareDistance(target, a.id, b.id))
  }

  private insert (key: NodeId, entry: SearchEntry, contact: Contact): void {
    const edge = entry.closest[this.size - 1]?.id

    if (contact.id !== key && (edge == null || compareDistance(key, contact.id, edge) <= 0)) {
      entry.closest = [contact, ...entry.closest.filter(other => other.id !== contact.id)]
        .sort((a, b) => compareDistance(key, a.id, b.id))
        .slice(0, this.size)
    }
  }
}
