import { RecentMap } from '../base/recent-map.ts'
import { compareDistance } from '../wire/id.ts'
import { DtunRegister, MAX_LISTED_PROXIES } from '../wire/messages/dtun.ts'
import { LeaseSet } from './lease-set.ts'
import { observedOn } from './observed.ts'
import { Registrations } from './statements.ts'
import { QUIET_CHECK } from './tenants.ts'
import type { Channel, Endpoint } from '../endpoint/interface.ts'
import type { NatDetectorService } from '../nat/service.ts'
import type { Routing } from '../node-manager/routing.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'
import type { Grant } from '../wire/messages/dtun.ts'

/**
 * How far down the closest nodes we go when some are full or silent. Callers look this far too.
 */
export const RENDEZVOUS_RANGE = 10

export interface RegistrarParts {
  readonly endpoint: Endpoint
  readonly routing: Routing
  readonly nat: NatDetectorService
  proxies(): Contact[]
}

/**
 * Keeps us registered at the serving nodes closest to our ID. Global nodes
 * register too, since the subnet limit can keep one out of every table.
 */
export class Registrar {
  readonly leases: LeaseSet
  private readonly parts: RegistrarParts
  private readonly heardOf = new RecentMap<NodeId, true>(64)
  private updating: Promise<void> = Promise.resolve()

  constructor (parts: RegistrarParts, count: number) {
    const { endpoint, routing, nat } = this.parts = parts

    this.leases = new LeaseSet(endpoint, routing, {
      wanted: () => count,
      candidates: () => routing.closest(endpoint.id, RENDEZVOUS_RANGE),
      request: async channel => this.register(channel),

      // with no NAT or firewall in the way, there is no mapping to keep alive
      keepAlive: () => nat.getReports().every(({ state, translated }) => state === 'global' && !translated) ? 2 * QUIET_CHECK : undefined
    })

    nat.onChange.on(() => { this.update() }, endpoint.signal)
    endpoint.channels.onMoved.on(() => { this.update() }, endpoint.signal)
  }

  /**
   * What our registration says has changed
   */
  update (): void {
    this.updating = this.leases.renewAll()
  }

  /**
   * Resolves once a rendezvous holds what we have to say, or none will
   */
  async ready (): Promise<void> {
    await this.leases.ready()
    await this.updating
  }

  private async register (channel: Channel): Promise<Grant> {
    const { endpoint, nat, proxies } = this.parts
    const verdicts = endpoint.families().flatMap(family => nat.verdict(family) ?? [])

    const registration = Registrations.sign(endpoint, endpoint.id, {
      outside: await observedOn(channel),
      open: verdicts.flatMap(({ state, outside }) => state === 'global' ? outside ?? [] : []),
      proxies: proxies().slice(0, MAX_LISTED_PROXIES)
    })

    const { body } = await endpoint.rpc.request(DtunRegister, channel, { registration }, { attempts: 4 })
    this.consider(body.closest.contacts, channel.peer)

    return body.grant
  }

  /**
   * A rendezvous could name its accomplices, so its word only prompts a lookup
   */
  private consider (named: Contact[], rendezvous: NodeId): void {
    const { endpoint: { id: self }, routing } = this.parts
    const known = new Set(routing.closest(self, RENDEZVOUS_RANGE).map(({ id }) => id))
    const news = named.filter(({ id }) => id !== self && !known.has(id) && this.heardOf.get(id) == null && compareDistance(self, id, rendezvous) < 0)

    news.forEach(({ id }) => { this.heardOf.set(id, true) })

    if (news.length > 0) {
      this.leases.lookAround()
    }
  }
}
