import { Alarm, jitter } from '../../base/index.ts'
import { findNode, trustworthy } from '../../lookup/runner.ts'
import { MAX_CONTACTS, compareDistance, familyOf } from '../../wire/index.ts'
import type { Directory } from './directory.ts'
import type { Membership } from './membership.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint, Log } from '../../endpoint/internal.ts'
import type { Member } from '../../lookup/interface.ts'
import type { Table } from '../../node-graph/internal.ts'
import type { Contact } from '../../wire/index.ts'

/**
 * Lets a newcomer finish its own lookups, and a burst of newcomers cost one request
 */
const DELAY = 15_000

export interface IntroductionsComponents {
  endpoint: Endpoint
  table: Table
  directory: Directory
  membership: Membership
  log: Log
  merges: Counters<'neighbours'>
}

/**
 * Asks a new neighbour whom it knows near us, and pings those that we lack. To
 * them we are then a new neighbour, so one link between two parts of a network
 * spreads along the whole key space. A node that has merely joined names nobody new.
 */
export class Introductions {
  private readonly components: IntroductionsComponents
  private readonly alarm: Alarm
  private readonly newcomers = new Map<number, Member>()

  constructor (components: IntroductionsComponents) {
    const { clock, signal } = components.endpoint

    this.components = components
    this.alarm = new Alarm(clock, () => {
      this.newcomers.forEach(newcomer => { void this.ask(newcomer) })
      this.newcomers.clear()
    }, signal)
  }

  handleContact (contact: Member): void {
    const { clock, random, reachability } = this.components.endpoint

    if (reachability.serves(contact.address) && this.isNear(contact)) {
      this.newcomers.set(familyOf(contact.address.host), contact)
      this.alarm.advance(clock.now() + jitter(random, DELAY))
    }
  }

  private isNear ({ id, address }: Contact): boolean {
    const { table, directory } = this.components
    const edge = directory.neighbours(MAX_CONTACTS, familyOf(address.host)).at(MAX_CONTACTS - 1)

    return edge == null || compareDistance(table.self, id, edge.id) <= 0
  }

  private async ask (newcomer: Member): Promise<void> {
    const { endpoint, table, membership, log } = this.components
    const family = familyOf(newcomer.address.host)

    this.components.merges.neighbours++
    const answer = await findNode(endpoint, newcomer, endpoint.id, family, { v0: newcomer.v0 }).catch(() => undefined)
    const lacking = (answer == null ? [] : trustworthy(endpoint, answer, family)).filter(contact =>
      table.stateOf(contact.id, contact.address)?.failures !== 0 && !membership.isSilent(contact) && table.refusal(contact.id, contact.address) == null && this.isNear(contact))

    if (lacking.length > 0) {
      log('our new neighbour %p knows %d nodes near us that we lack', newcomer.id, lacking.length)
      await Promise.all(lacking.map(async contact => membership.ping(membership.isV0(contact.id) ? { ...contact, v0: true } : contact)))
    }
  }
}
