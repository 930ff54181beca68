import { RecentMap } from '../../base/index.ts'
import { LeaseSet } from '../../lease/lease-set.ts'
import { MAX_LISTED_PROXIES, NO_PORT, compareDistance, subnetOf } from '../../wire/index.ts'
import { observedOn } from '../observed.ts'
import { Registrations } from '../statements.ts'
import { StatementSender } from './statement-sender.ts'
import type { Channel } from '../../endpoint/internal.ts'
import type { LeaseSetComponents } from '../../lease/lease-set.ts'
import type { LeaseAnswer } from '../../lease/lease.ts'
import type { NatFindings } from '../../nat/internal.ts'
import type { Address, Contact, ContactList, Family, LeaseClaim, NodeId } from '../../wire/index.ts'

/**
 * How far down the closest nodes we go when some are full or silent. Callers look this far too.
 */
export const RENDEZVOUS_RANGE = 10

const CROWD_LOOKUP_INTERVAL = 2 * 60_000

export interface RegistrarComponents extends LeaseSetComponents {
  nat: NatFindings
  proxies(): Contact[]
}

function subnetOfContact ({ address }: Contact): string | undefined {
  return subnetOf(address.host)
}

/**
 * Keeps us registered at the serving nodes closest to our ID, in each address family, since
 * a caller may have only one. Global nodes register too: one in a crowded subnet may be in no table.
 */
export class Registrar {
  readonly leases: LeaseSet
  private readonly components: RegistrarComponents
  private readonly sender: StatementSender
  private readonly heardOf = { 4: new RecentMap<NodeId, true>(64), 6: new RecentMap<NodeId, true>(64) }
  private updating: Promise<void> = Promise.resolve()

  /**
   * The latest lookup of our own ID in each family, which we make only where nodes crowd into a subnet or we are confined
   */
  private readonly crowds = new Map<Family, { readonly at: number, readonly settled: Promise<void> }>()
  private readonly found: Record<Family, Contact[]> = { 4: [], 6: [] }

  constructor (components: RegistrarComponents, count: number) {
    const { endpoint, nat } = this.components = components
    this.sender = new StatementSender(endpoint)

    this.leases = new LeaseSet(components, {
      around: endpoint.id,
      quotas: () => endpoint.families().map(family => ({ family, count, candidates: this.candidates(family) })),
      request: async (channel, claim) => this.register(channel, claim),
      onLookup: (family, closest) => { this.found[family] = endpoint.confinement.active ? closest : this.found[family] }
    })

    nat.onChange.on(() => { this.update() }, endpoint.signal)
    endpoint.confinement.onChange.on(() => { this.crowds.clear() }, endpoint.signal)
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
    await Promise.all([...this.crowds.values()].map(async ({ settled }) => settled))
    await this.updating
  }

  /**
   * Of a crowded subnet a full bucket holds the nodes that came first, but a
   * caller's lookup asks those that are closest to us. So these go first.
   */
  private candidates (family: Family): Contact[] {
    const { endpoint: { id: self, confinement }, routing } = this.components
    const known = routing.closest(self, RENDEZVOUS_RANGE, family)

    // the table then has only our proxies
    if (confinement.active) {
      return [...known, ...this.found[family]].sort((a, b) => compareDistance(self, a.id, b.id))
    }

    const crowded = new Set(this.found[family].filter(({ id }) => !known.some(other => other.id === id)).map(subnetOfContact))
    const isCrowded = (contact: Contact): boolean => crowded.has(subnetOfContact(contact))
    const preferred = [...this.found[family].filter(isCrowded), ...known.filter(contact => !isCrowded(contact))]

    return [...preferred.sort((a, b) => compareDistance(self, a.id, b.id)), ...known.filter(isCrowded)]
  }

  private lookIntoCrowd (family: Family): void {
    const { endpoint: { id: self, clock, confinement }, routing } = this.components
    const subnets = routing.closest(self, RENDEZVOUS_RANGE, family).flatMap(contact => subnetOfContact(contact) ?? [])

    if (confinement.active ? !routing.families().includes(family) : new Set(subnets).size === subnets.length) {
      this.found[family] = []
    } else if (clock.now() - (this.crowds.get(family)?.at ?? -Infinity) >= CROWD_LOOKUP_INTERVAL) {
      const settled = routing.lookup(self, { family, count: RENDEZVOUS_RANGE }).then(({ closest }) => {
        this.found[family] = closest.filter(contact => confinement.active || subnetOfContact(contact) != null)
        this.leases.review()
        this.update()
      }, () => {})

      this.crowds.set(family, { at: clock.now(), settled })
    }
  }

  private async register (channel: Channel, claim: LeaseClaim): Promise<LeaseAnswer> {
    const { endpoint, routing, nat, proxies } = this.components
    const verdicts = endpoint.confinement.active ? [] : endpoint.families().flatMap(family => nat.verdict(family) ?? [])

    const registration = Registrations.sign(endpoint, endpoint.id, {
      outside: await this.outsideOn(channel),
      open: verdicts.flatMap(({ state, outside }) => state === 'global' ? outside ?? [] : []),
      proxies: proxies().slice(0, MAX_LISTED_PROXIES)
    })

    const answer = await this.sender.send(channel, registration, claim)
    answer.neighbours.filter(({ family }) => routing.families().includes(family)).forEach(named => { this.consider(named, channel.peer) })
    endpoint.families().forEach(family => { this.lookIntoCrowd(family) })

    return answer
  }

  /**
   * That of a confined node has no port, which tells callers not to punch
   */
  private async outsideOn (channel: Channel): Promise<Address> {
    const { channels, confinement } = this.components.endpoint
    const observed = await observedOn((channel.path.via == null ? undefined : channels.get(channel.path.via)) ?? channel)

    return confinement.active ? { host: observed.host, port: NO_PORT } : observed
  }

  /**
   * A rendezvous could name its accomplices, so its word only prompts a lookup
   */
  private consider ({ family, contacts }: ContactList, rendezvous: NodeId): void {
    const { id: self } = this.components.endpoint
    const known = new Set(this.candidates(family).map(({ id }) => id))
    const news = contacts.filter(({ id }) => id !== self && !known.has(id) && this.heardOf[family].get(id) == null && compareDistance(self, id, rendezvous) < 0)

    news.forEach(({ id }) => { this.heardOf[family].set(id, true) })

    if (news.length > 0) {
      this.leases.lookAround(family)
    }
  }
}
