import { Hook, ListMap, RecentMap } from '../../base/index.ts'
import { toMember } from '../../lookup/runner.ts'
import { defaultScope } from '../../node-graph/internal.ts'
import { Ping, familyOf, formatAddress, sharedBits } from '../../wire/index.ts'
import { contactAt } from './directory.ts'
import type { Directory } from './directory.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint, Log, MessageSource, RequestOptions } from '../../endpoint/internal.ts'
import type { Member } from '../../lookup/interface.ts'
import type { AddressState, Graph, Table, TableEntry } from '../../node-graph/internal.ts'
import type { Address, Contact, Family, NodeId } from '../../wire/index.ts'

/**
 * The most pings in flight of each kind, so that those which strangers prompt cannot crowd out our own
 */
const MAX_PINGS = 128
const MAX_SILENT = 512

/**
 * For how long lookups do not wait for a node that has failed to answer
 */
const SILENT_FOR = 60_000

export interface MembershipComponents {
  endpoint: Endpoint
  graph: Graph
  directory: Directory
  log: Log
}

function keyOf ({ id, address }: Contact): string {
  return `${id}@${formatAddress(address)}`
}

/**
 * Decides who is in the table. A node gets in only by answering us at its
 * address, and a message that could be a replay only ever prompts a ping.
 */
export class Membership {
  readonly onContact = new Hook<[contact: Member]>()
  readonly onLeave = new Hook<[id: NodeId]>()

  /**
   * An eligible node has proved its address, whether or not there is room for it
   */
  readonly onProof = new Hook<[contact: Member]>()

  /**
   * A node, in the table or not, is not worth naming any more
   */
  readonly onDoubt = new Hook<[id: NodeId]>()
  private readonly components: MembershipComponents
  private readonly table: Table
  private admitsV0 = false
  private readonly livenessInterval: number
  private readonly stopped: AbortSignal
  private readonly counters: Counters<'added' | 'stale' | 'removed' | 'refused' | 'pings'>
  private readonly pings = new Map<string, Promise<boolean>>()
  private readonly inducedPings = new Map<string, Promise<boolean>>()
  private readonly silent = new RecentMap<string, number>(MAX_SILENT)

  /**
   * By bucket depth, the nodes that answered but found no room, the latest last
   */
  private readonly replacements = new ListMap<number, Member>()

  constructor (components: MembershipComponents, livenessInterval: number) {
    const { rpc, bans, stats, signal } = components.endpoint

    this.components = components
    this.table = components.graph.table
    this.livenessInterval = livenessInterval
    this.stopped = signal
    this.counters = stats.counters('churn', 'Changes to the routing table, and the pings that check it', ['added', 'stale', 'removed', 'refused', 'pings'])

    rpc.onReply.on(from => { this.handleProof(from) }, signal)
    rpc.onRequest.on(from => { this.handleRequest(from) }, signal)
    rpc.onSilence.on((id, address) => { this.handleSilence(id, address) }, signal)
    bans.onBan.on(id => { this.remove(id) }, signal)
  }

  sizes (): Record<string, number> {
    return { pings: this.pings.size + this.inducedPings.size, silent: this.silent.size, replacements: [...this.replacements.values()].flat().length }
  }

  admitV0 (): void {
    this.admitsV0 = true
  }

  isEligible (from: MessageSource): boolean {
    if (from.id === this.table.self || this.components.endpoint.bans.has(from.id)) {
      return false
    }

    return from.extensions ? from.serving : this.admitsV0 && from.arrivedBy === 'udp' && !this.speaksExtensions(from.id)
  }

  isV0 (id: NodeId): boolean {
    return this.admitsV0 && this.table.entries.get(id)?.v0 === true
  }

  isSilent (contact: Contact): boolean {
    return this.silent.size > 0 && (this.silent.get(keyOf(contact)) ?? -Infinity) > this.components.endpoint.clock.now()
  }

  /**
   * The fault was ours: clears the failures of every address that was still good when we lost the network
   */
  forgive (addresses: Iterable<AddressState>): void {
    this.silent.clear()

    for (const state of addresses) {
      state.failures = 0
    }
  }

  /**
   * Pings the sender of a request, if its answer would change the table
   */
  async invite (from: MessageSource): Promise<void> {
    if (this.isEligible(from) && this.table.stateOf(from.id, from.address)?.failures !== 0 && this.table.refusal(from.id, from.address) == null) {
      // our reply goes first, or the sender would take this ping for a stranger's and send one more
      await Promise.resolve()
      await this.ping(toMember(from), { induced: true })
    }
  }

  /**
   * Tells whether the node answered. Callers share a ping that is in flight.
   */
  async ping (contact: Member, options: RequestOptions = {}): Promise<boolean> {
    const key = keyOf(contact)
    const pings = options.induced === true ? this.inducedPings : this.pings
    let ping = pings.get(key)

    if (ping == null && pings.size < MAX_PINGS && !this.stopped.aborted) {
      this.counters.pings++
      ping = this.components.endpoint.rpc.request(Ping, contact, {}, { ...options, v0: contact.v0 })
        .then(() => true, () => false)
        .finally(() => pings.delete(key))
      pings.set(key, ping)
    }

    return ping ?? false
  }

  /**
   * Pings a member until it answers or is stale
   */
  async check (entry: TableEntry, family: Family): Promise<void> {
    const { staleAfter, maxAddresses } = this.table.limits

    for (let tries = 0; tries < staleAfter * maxAddresses; tries++) {
      const contact = contactAt(entry, this.components.directory.best(entry, family))

      if (contact == null || await this.ping(contact) || this.table.isStale(entry, family)) {
        return
      }
    }
  }

  /**
   * Takes out a node, or its addresses in one family
   */
  remove (id: NodeId, family?: Family): void {
    const depth = sharedBits(this.table.self, id)
    this.replacements.remove(depth, other => other.id === id)
    this.onDoubt.emit(id)

    if (this.table.remove(id, state => state.family === (family ?? state.family))) {
      void this.promote(depth)
      this.noteIfGone(id)
    }
  }

  private noteIfGone (id: NodeId): void {
    if (!this.table.entries.has(id)) {
      this.counters.removed++
      this.components.log('%p left the table', id)
      this.onLeave.emit(id)
    }
  }

  private speaksExtensions (id: NodeId): boolean {
    return this.table.entries.get(id)?.v0 === false || this.components.endpoint.channels.get(id) != null ||
      this.replacements.get(sharedBits(this.table.self, id))?.some(other => other.id === id && other.v0 == null) === true
  }

  private handleRequest (from: MessageSource): void {
    if (from.fresh && (from.verified || !from.serving)) {
      this.handleProof(from)
    } else {
      void this.invite(from)
    }
  }

  private handleProof (from: MessageSource): void {
    if (this.silent.size > 0) {
      this.silent.delete(keyOf(from))
    }

    if (this.isEligible(from) && from.arrivedBy !== 'relay') {
      this.admit(toMember(from))
    } else if (from.arrivedBy === 'udp' && from.servesElsewhere !== true && (from.extensions || this.table.entries.get(from.id)?.v0 === true)) {
      this.remove(from.id, familyOf(from.address.host))
    }
  }

  private admit (contact: Member): void {
    const { id, address } = contact
    const date = this.components.endpoint.clock.date()
    const state = this.table.stateOf(id, address)
    const bucket = this.table.bucket(sharedBits(this.table.self, id))
    const entry = state?.mode === 'direct'
      ? this.table.entries.get(id)
      : this.table.put(id, { address, mode: 'direct', scope: defaultScope(address), connectedAt: date })

    if (typeof entry === 'object') {
      entry.dualStack = contact.dualStack === true
      entry.v0 = contact.v0 === true
      this.components.graph.touch(entry, this.table.stateOf(id, address) ?? entry.addresses[0], date)

      if (!entry.confirmed) {
        entry.confirmed = true
        this.counters.added++
        this.components.log('%p at %a entered the table', id, address)
        this.onContact.emit(contact)
        bucket.filter(other => other.confirmed).forEach(other => { this.noteIfGone(other.id) })
      }
    } else if (entry === 'bucket-full') {
      this.queue(contact, date)
    } else {
      this.counters.refused++
      this.components.log.trace('kept %p at %a out of the table: %s', id, address, entry)
    }

    this.onProof.emit(contact)
  }

  /**
   * A newcomer to a full bucket waits, while the member that is most in doubt is asked whether it still lives
   */
  private queue (contact: Member, date: number): void {
    const depth = sharedBits(this.table.self, contact.id)
    const family = familyOf(contact.address.host)
    const waiting = [...this.replacements.of(depth).filter(other => other.id !== contact.id), contact]
    this.replacements.set(depth, waiting.slice(Math.max(0, waiting.length - this.table.limits.replacements)))

    // a node that does not serve spends nothing on members that have given it no cause
    let oldest = this.components.endpoint.reachability.serves(contact.address) ? date - this.livenessInterval : -1
    let doubted: TableEntry | undefined

    for (const entry of this.table.bucket(depth)) {
      const state = this.table.pinned.has(entry.id) ? undefined : this.components.directory.best(entry, family)
      const heardAt = state?.failures === 0 ? state.connectedAt : -Infinity

      if (state != null && heardAt < oldest) {
        oldest = heardAt
        doubted = entry
      }
    }

    if (doubted != null) {
      void this.check(doubted, family)
    }
  }

  private handleSilence (id: NodeId, address: Address): void {
    const entry = this.table.entries.get(id)
    const state = this.table.stateOf(id, address)
    this.silent.set(keyOf({ id, address }), this.components.endpoint.clock.now() + SILENT_FOR)
    this.onDoubt.emit(id)

    if (entry == null || state == null || ++state.failures !== this.table.limits.staleAfter) {
      return
    }

    if (this.table.isStale(entry, state.family)) {
      void this.promote(sharedBits(this.table.self, id))
    }

    if (this.table.isStale(entry)) {
      entry.confirmed = false
      this.counters.stale++
      this.components.log('%p went stale: %d requests in a row were unanswered', id, state.failures)
      this.onLeave.emit(id)
    }
  }

  /**
   * A replacement gets in as any node does, by answering. So while our own link is down, nobody is evicted.
   */
  private async promote (depth: number): Promise<void> {
    while (true) {
      const next = this.replacements.of(depth).findLast(({ id, address }) => this.table.stateOf(id, address) == null && this.table.refusal(id, address) == null)

      if (next == null) {
        return
      }

      this.replacements.remove(depth, other => other === next)

      if (await this.ping(next)) {
        return
      }
    }
  }
}
