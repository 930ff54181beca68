import { KeyedBuckets, NO_BYTES, RecentMap, Semaphore } from '../base/index.ts'
import { DtunFindValue, FindNode, FindRecords, MAX_BODY_LENGTH, MAX_CONTACTS, Ping, ProxyForwarded, ProxyLookup, ReadRecords, SenderFlag, Store, StoreIfNear, contactsThatFit, decodeEnvelope, encode, sameAddress } from '../wire/index.ts'
import { COST } from './allowance.ts'
import type { Allowance } from './allowance.ts'
import type { Counters } from '../base/index.ts'
import type { Channel, MessageSource, Route } from '../endpoint/internal.ts'
import type { LeaseSetComponents } from '../lease/lease-set.ts'
import type { LeaseTable } from '../lease/table.ts'
import type { Address, Envelope, Family, NodeId, ValueOf } from '../wire/index.ts'

/**
 * The questions of a lookup, a put and a get. None of them makes a node send to a third party.
 */
const QUESTIONS = [Ping, FindNode, DtunFindValue, FindRecords, ReadRecords, Store, StoreIfNear]
const REQUEST_CODES = new Set(QUESTIONS.map(({ request }) => request.code))
const REPLY_CODES = new Set(QUESTIONS.map(({ reply }) => reply.code))

/**
 * For all clients together. They share our IP's limit at each node, and must leave some of it for us.
 */
const RATE_PER_NODE = { perSecond: 45, burst: 90 }
const MAX_FOUND = 8192
const MAX_LOOKUPS = 64

export interface ConfinedClientsComponents extends LeaseSetComponents {
  clients: LeaseTable<Allowance>
  counters: Counters<'packets' | 'bytes' | 'throttled' | 'refused'>
}

/**
 * The way into the network for confined clients. A client names a node by its
 * ID alone, and we send only to an address at which that node has answered us.
 */
export class ConfinedClients {
  private readonly components: ConfinedClientsComponents
  private readonly found = new RecentMap<NodeId, Address>(MAX_FOUND)
  private readonly lookups = new Semaphore('lookups for proxy clients', MAX_LOOKUPS, 4 * MAX_LOOKUPS)
  private readonly perNode = new KeyedBuckets(RATE_PER_NODE)

  constructor (components: ConfinedClientsComponents) {
    const { rpc } = components.endpoint
    this.components = components

    rpc.handle(ProxyLookup, async ({ target, family, count }, from) => this.lookUp(target, family, count, from))
    rpc.divert((envelope, packet, route) => this.passReply(envelope, packet, route))
  }

  addressOf (id: NodeId): Address | undefined {
    return this.found.get(id) ?? this.components.routing.closest(id, 1).find(contact => contact.id === id)?.address
  }

  /**
   * The node sees the request come from our address, as if we were the client's NAT
   */
  passRequest (client: Channel, { questions }: Allowance, to: NodeId, packet: Uint8Array): void {
    const { endpoint: { clock, udp }, counters } = this.components
    const { code = -1, flags, source } = decodeEnvelope(packet) ?? {}
    const address = this.addressOf(to)

    // with other flags the client could get itself into tables at our address
    if (address == null || !REQUEST_CODES.has(code) || flags !== SenderFlag.extensions || source !== client.peer) {
      counters.refused++
    } else if (questions.take(clock.now()) && this.perNode.take(to, clock.now())) {
      this.count(packet)
      udp.routeTo(address)?.send(Uint8Array.from(packet))
    } else {
      counters.throttled++
    }
  }

  private passReply ({ code, source, destination }: Envelope, packet: Uint8Array, route: Route): boolean {
    const { endpoint: { clock }, clients } = this.components
    const client = route.kind === 'udp' && REPLY_CODES.has(code) ? clients.get(destination) : undefined
    const address = client == null ? undefined : this.addressOf(source)

    if (client == null || address == null || !sameAddress(address, route.address) || !client.value.bytes.take(clock.now(), packet.length)) {
      return false
    }

    this.count(packet)
    client.channel.send(ProxyForwarded.code, [encode(ProxyForwarded.body, { from: source, address, packet: NO_BYTES }), packet])

    return true
  }

  private count ({ length }: Uint8Array): void {
    this.components.counters.packets++
    this.components.counters.bytes += length
  }

  private async lookUp (target: NodeId, family: Family, count: number, from: MessageSource): Promise<ValueOf<typeof ProxyLookup.reply.body>> {
    const { endpoint: { clock }, routing, clients } = this.components
    const client = clients.get(from.id)

    if (client == null || this.lookups.full || !client.value.requests.take(clock.now(), COST.lookup)) {
      return { status: client == null ? 'failed' : 'busy', closest: { family, contacts: [] } }
    }

    const { closest, beyond } = await this.lookups.run(async () => routing.lookup(target, { family, count: Math.max(1, Math.min(count, MAX_CONTACTS)) }))
    const contacts = [...closest, ...beyond].slice(0, contactsThatFit(family, MAX_BODY_LENGTH - 1))
    contacts.forEach(({ id, address }) => { this.found.set(id, address) })

    // a proxy that has lost the network must not pass for all of it
    return { status: closest.length > 0 || routing.isAlone() ? 'found' : 'failed', closest: { family, contacts } }
  }
}
