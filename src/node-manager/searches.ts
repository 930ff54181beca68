import { Alarm } from '../base/clock.ts'
import { Hook } from '../base/hook.ts'
import { jitter } from '../base/random.ts'
import type { Membership } from './membership.ts'
import type { SearchList } from './search-list.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Member } from '../lookup/interface.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'

const MAX_PARALLEL = 4

export type SearchChange = 'found' | 'moved' | 'lost'

export interface Whereabouts extends Contact {
  readonly behindNat?: true
}

export interface SearchesParts {
  readonly endpoint: Endpoint
  readonly list: SearchList
  readonly membership: Membership
  readonly interval: number

  /**
   * Looks for a peer, and on the way has its closest nodes answer. Rejects only when we stop.
   */
  seek(peer: NodeId): Promise<Whereabouts | undefined>
}

/**
 * Keeps the search list fresh, on one timer
 */
export class Searches {
  readonly onChange = new Hook<[change: SearchChange, node: Contact]>()
  private readonly parts: SearchesParts
  private readonly stopped: AbortSignal
  private readonly alarm: Alarm
  private readonly dueAt = new Map<NodeId, number>()
  private readonly running = new Set<NodeId>()

  constructor (parts: SearchesParts) {
    const { clock, signal, bans } = parts.endpoint

    this.parts = parts
    this.stopped = signal
    this.alarm = new Alarm(clock, () => { this.wake() })

    parts.membership.onProof.on(contact => { this.handleProof(contact) })
    parts.membership.onDoubt.on(id => { parts.list.withdraw(id) })
    parts.membership.onLeave.on(id => { this.hasten(id) })
    bans.onBan.on(id => { this.record(id, undefined) }, signal)
    signal.addEventListener('abort', () => { this.alarm.clear() })
  }

  /**
   * Refreshes an entry now, if there is one
   */
  hasten (key: NodeId): void {
    if (this.parts.list.entries.has(key) && !this.running.has(key)) {
      this.plan(key, 0)
    }
  }

  hastenAll (): void {
    this.parts.list.entries.forEach((_, key) => { this.hasten(key) })
  }

  cancel (key: NodeId): void {
    this.dueAt.delete(key)

    if (this.dueAt.size === 0) {
      this.alarm.clear()
    }
  }

  private plan (key: NodeId, delay: number): void {
    if (!this.stopped.aborted) {
      const dueAt = this.parts.endpoint.clock.now() + delay
      this.dueAt.set(key, dueAt)
      this.alarm.advance(dueAt)
    }
  }

  private wake (): void {
    const now = this.parts.endpoint.clock.now()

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
    const { endpoint, list, interval } = this.parts
    this.running.add(key)

    // to call a peer lost takes two misses, as one can be the loss of a few packets
    const node = await this.parts.seek(key) ?? (list.entries.get(key)?.node == null ? undefined : await this.parts.seek(key))

    this.stopped.throwIfAborted()
    this.running.delete(key)
    this.record(key, node)

    if (list.entries.has(key)) {
      this.plan(key, jitter(endpoint.random, interval))
    }

    this.wake()
  }

  private handleProof (contact: Member): void {
    const { list } = this.parts

    if (contact.v0 == null) {
      list.offer(contact)
    }

    // a node may answer at several addresses, so only a refresh says that it has moved
    if (list.entries.get(contact.id)?.node == null) {
      this.record(contact.id, contact)
    }
  }

  private record (key: NodeId, node?: Whereabouts): void {
    const entry = this.parts.list.entries.get(key)
    const before = entry?.node

    if (entry != null && node != null) {
      entry.node = node

      // a symmetric NAT shows each rendezvous another port
      if (before == null || before.address.host !== node.address.host || (before.address.port !== node.address.port && node.behindNat == null)) {
        this.onChange.emit(before == null ? 'found' : 'moved', node)
      }
    } else if (before != null) {
      this.parts.list.forget(key)
      this.onChange.emit('lost', before)
    }
  }
}
