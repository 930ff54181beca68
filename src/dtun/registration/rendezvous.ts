import { Tally, equals } from '../../base/index.ts'
import { LeaseTable } from '../../lease/table.ts'
import { DtunFindValue, DtunRegister, DtunRenew, DtunRequest, DtunRequestBy, contactListLength, familyOf, originOf } from '../../wire/index.ts'
import { Registrations } from '../statements.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint, Log, MessageSource } from '../../endpoint/internal.ts'
import type { LeaseLimits } from '../../lease/table.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { ContactList, Family, LeaseClaim, NodeId, Statement, ValueOf } from '../../wire/index.ts'

/**
 * Far more than the longest honest one, and still a third of a packet
 */
const MAX_REGISTRATION_LENGTH = 400

/**
 * `present [1] · length [2] · signature [64]`
 */
const STATEMENT_OVERHEAD = 67

/**
 * A renewal's reply names this many nodes, so that a holder hears of closer ones without a lookup
 */
const NEIGHBOURS = 3

/**
 * A call for a silent holder takes up one of our requests for seconds, and one address must not take them all
 */
const MAX_CALLS_PER_ORIGIN = 256

export interface RendezvousComponents {
  endpoint: Endpoint
  routing: Routing
  log: Log
}

function same (a: Statement, b: Statement): boolean {
  return equals(a.fields, b.fields) && equals(a.signature, b.signature)
}

/**
 * Changes when the nodes do. IDs are public keys, so their last bytes are as good as a hash.
 */
function tagOf (lists: ContactList[]): number {
  return lists.flatMap(({ contacts }) => contacts).reduce((tag, { id }) => (tag + Number.parseInt(id.slice(-8), 16)) >>> 0, 0)
}

/**
 * Holds the registrations of nodes whose IDs are close to ours, and passes calls on to them
 */
export class Rendezvous {
  readonly registrations: LeaseTable<Statement>
  private readonly components: RendezvousComponents
  private readonly calls = new Tally<string>()
  private readonly counters: Counters<'passed' | 'dropped'>

  constructor (components: RendezvousComponents, limits: LeaseLimits) {
    const { endpoint } = this.components = components
    this.registrations = new LeaseTable(components, limits)
    this.counters = endpoint.stats.counters('calls', 'Calls that we passed on as a rendezvous, or dropped at the cap', ['passed', 'dropped'])

    endpoint.rpc.handle(DtunFindValue, ({ target, family }, from, room) => this.find(target, family, from, room))
    endpoint.rpc.handle(DtunRegister, ({ registration, ...claim }, from) => this.register(registration, from, claim))
    endpoint.rpc.handle(DtunRenew, ({ tag, ...claim }, from) => this.renew(tag, from, claim))
    endpoint.rpc.handle(DtunRequest, async ({ target, signal }, from) => this.pass(target, signal, from))
  }

  private find (target: NodeId, family: Family, from: MessageSource, room: number): ValueOf<typeof DtunFindValue.reply.body> {
    const registration = this.registrations.get(target)?.value
    const left = room - (registration == null ? 1 : STATEMENT_OVERHEAD + registration.fields.length)

    return { registration, closest: { family, contacts: this.components.routing.introduce(target, from, family, left) } }
  }

  private register (statement: Statement, from: MessageSource, claim: LeaseClaim): ValueOf<typeof DtunRegister.reply.body> | undefined {
    const known = this.registrations.get(from.id)?.value

    if (known == null || !same(known, statement)) {
      if (statement.fields.length > MAX_REGISTRATION_LENGTH || Registrations.open(this.components.endpoint, from.id, from.id, statement) == null) {
        this.components.endpoint.bans.report(from, 'a registration that is not its own')

        return undefined
      }
    }

    return {
      grant: this.registrations.admit(from, { fields: statement.fields.slice(), signature: statement.signature.slice() }, claim),
      closest: this.neighboursOf(from, familyOf(from.address.host)),
      ...this.registrations.termsFor(claim)
    }
  }

  private renew (knownTag: number, from: MessageSource, claim: LeaseClaim): ValueOf<typeof DtunRenew.reply.body> {
    const statement = this.registrations.get(from.id)?.value

    if (statement == null) {
      return { grant: undefined, news: undefined }
    }

    const neighbours = this.components.routing.families().map(family => this.neighboursOf(from, family))
    const tag = tagOf(neighbours)

    return { grant: this.registrations.admit(from, statement, claim), news: tag === knownTag ? undefined : { tag, neighbours } }
  }

  private neighboursOf (from: MessageSource, family: Family): ContactList {
    return { family, contacts: from.verified ? this.components.routing.introduce(from.id, from, family, contactListLength(family, NEIGHBOURS)) : [] }
  }

  /**
   * Each end learns the other's address only from us, and only once that address has proven itself
   */
  private async pass (target: NodeId, signal: Statement, from: MessageSource): Promise<ValueOf<typeof DtunRequest.reply.body> | undefined> {
    const holder = this.registrations.get(target)
    const origin = originOf(from.address.host)

    if (!from.verified || from.arrivedBy !== 'udp') {
      return undefined
    }

    if (this.calls.get(origin) >= MAX_CALLS_PER_ORIGIN) {
      this.counters.dropped++
      this.components.log('dropped a call from %p: its IP address has %d under way', from.id, MAX_CALLS_PER_ORIGIN)

      return undefined
    }

    if (holder == null) {
      return { status: 'not-registered', answer: undefined }
    }

    this.counters.passed++
    this.calls.add(origin, 1)
    const reply = await this.components.endpoint.rpc.request(DtunRequestBy, holder.channel, { caller: from.id, observed: from.address, signal }).catch(() => undefined)
    this.calls.add(origin, -1)
    this.components.log('passed a call from %p on to %p, which %s', from.id, target, reply == null ? 'stayed silent' : 'replied')

    if (reply == null || !reply.from.verified || reply.from.arrivedBy !== 'udp') {
      return { status: 'silent', answer: undefined }
    }

    return { status: 'answered', answer: reply.body.signal == null ? undefined : { observed: reply.from.address, signal: reply.body.signal } }
  }
}
