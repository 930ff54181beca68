import { Alarm, Hook, jitter } from '../../base/index.ts'
import type { SearchList } from './list.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { Member } from '../../lookup/interface.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { Membership } from '../table/membership.ts'

const MAX_PARALLEL = 4

export type SearchChange = 'found' | 'moved' | 'lost'

export interface SearchHit extends Contact {
  readonly behindNat?: true
}

export interface SearchSchedulerComponents {
  endpoint: Endpoint
  list: SearchList
  membership: Membership
  interval: number

  /**
   * Looks for a peer, and on the way has its closest nodes answer. Rejects only when we stop.
   */
  seek(peer: NodeId): Promise<SearchHit | undefined>
}

/**
 * Keeps the search list fresh, on one timer
 */
export class SearchScheduler {
  readonly onChange = new Hook<[change: SearchChange, node: Contact]>()
  private readonly components: SearchSchedulerComponents
  private readonly alarm: Alarm
  private readonly dueAt = new Map<NodeId, number>()
  private readonly running = new Set<NodeId>()

  constructor (components: SearchSchedulerComponents) {
    const { clock, signal, bans } = components.endpoint

    this.components = components
    this.alarm = new Alarm(clock, () => { this.wake() }, signal)

    components.membership.onProof.on(contact => { this.handleProof(contact) })
    components.membership.onDoubt.on(id => { components.list.withdraw(id) })
    components.membership.onLeave.on(id => { this.hasten(id) })
    bans.onBan.on(id => { this.record(id, undefined) }, signal)
  }

  /**
   * Refreshes an entry now, if there is one
   */
  hasten (key: NodeId): void {
    if (this.components.list.entries.has(key) && !this.running.has(key)) {
      this.plan(key, 0)
    }
  }

  hastenAll (): void {
    this.components.list.entries.forEach((_, key) => { this.hasten(key) })
  }

  cancel (key: NodeId): void {
    this.dueAt.delete(key)

    if (this.dueAt.size === 0) {
      this.alarm.clear()
    }
  }

  private plan (key: NodeId, delay: number): void {
    const dueAt = this.components.endpoint.clock.now() + delay
    this.dueAt.set(key, dueAt)
    this.alarm.advance(dueAt)
  }

  private wake (): void {
    const now = this.components.endpoint.clock.now()

    for (const [key, dueAt] of [...this.dueAt].sort((a, b) => a[1] - b[1])) {
      if (dueAt > now) {
        this.alarm.advance(dueAt)
        return
      }

      if (this.running.size < MAX_PARALLEL) {
        this.dueAt.delete(key)

        // it fails only when we stop
        this.refresh(key).catch(() => {})
      }
    }
  }

  private async refresh (key: NodeId): Promise<void> {
    const { endpoint, list, interval } = this.components
    this.running.add(key)

    // to call a peer lost takes two misses, as one can be the loss of a few packets
    const node = await this.components.seek(key) ?? (list.entries.get(key)?.node == null ? undefined : await this.components.seek(key))

    endpoint.signal.throwIfAborted()
    this.running.delete(key)
    this.record(key, node)

    if (list.entries.has(key)) {
      this.plan(key, jitter(endpoint.random, interval))
    }

    this.wake()
  }

  private handleProof (contact: Member): void {
    const { list } = this.components

    if (contact.v0 == null) {
      list.offer(contact)
    }

    // a node may answer at several addresses, so only a refresh says that it has moved
    if (list.entries.get(contact.id)?.node == null) {
      this.record(contact.id, contact)
    }
  }

  private record (key: NodeId, node?: SearchHit): void {
    const entry = this.components.list.entries.get(key)
    const before = entry?.node

    if (entry != null && node != null) {
      entry.node = node

      // a symmetric NAT shows each rendezvous another port
      if (before == null || before.address.host !== node.address.host || (before.address.port !== node.address.port && node.behindNat == null)) {
        this.onChange.emit(before == null ? 'found' : 'moved', node)
      }
    } else if (before != null) {
      this.components.list.forget(key)
      this.onChange.emit('lost', before)
    }
  }
}
