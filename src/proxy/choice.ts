import { countsToward } from '../lease/lease-set.ts'
import { familyOf } from '../wire/index.ts'
import type { Registrant } from '../dtun/internal.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { LeaseQuota } from '../lease/lease-set.ts'
import type { NatFindings } from '../nat/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Contact, Family } from '../wire/index.ts'

/**
 * How many nodes we are prepared to ask when the closest are full or do not relay
 */
const CANDIDATES = 64

export interface ProxyChoiceComponents {
  endpoint: Endpoint
  routing: Routing
  nat: NatFindings
  dtun: Registrant

  /**
   * Our proxies now
   */
  held(): Contact[]

  /**
   * Whether we are checking if we are confined
   */
  inDoubt(): boolean
}

/**
 * Which proxies we want, so that callers of each address family can reach one
 */
export class ProxyChoice {
  private readonly components: ProxyChoiceComponents
  private readonly count: number

  constructor (components: ProxyChoiceComponents, count: number) {
    this.components = components
    this.count = count
  }

  quotas (): LeaseQuota[] {
    const { endpoint, routing, nat, dtun, held, inDoubt } = this.components
    const confined = endpoint.confinement.active

    if (!dtun.registers && nat.state !== 'symmetric' && !confined && !inDoubt()) {
      return []
    }

    // an outage can empty the table, and the proxies that we had are then our way back
    const known = routing.families()
    const families = endpoint.families().filter(family => known.length === 0 || known.includes(family) || held().some(({ address }) => familyOf(address.host) === family))

    return families.map((family, index) => {
      const count = nat.isOpen(family) ? 0 : Math.min(this.count, index === 0 || confined ? Infinity : Number(dtun.registers))
      const closest = count === 0 ? [] : routing.closest(endpoint.id, CANDIDATES, family)

      // a change of proxy disturbs streams, so we stay; the closest nodes are our rendezvous too, and share a keep-alive
      const candidates = [...held().filter(proxy => countsToward({ family, candidates: closest }, proxy)), ...closest]

      return { family, candidates, count }
    })
  }

  /**
   * Our proxies at each address that we know. The families take turns, so that a list which is cut short has both.
   */
  listing (): Contact[] {
    const { endpoint, held } = this.components
    const lists = endpoint.families().map(family => held().flatMap(proxy => this.inFamily(proxy, family) ?? []))

    return held().flatMap((_, turn) => lists.flatMap(list => list.at(turn) ?? []))
  }

  private inFamily (proxy: Contact, family: Family): Contact | undefined {
    return familyOf(proxy.address.host) === family ? proxy : this.components.routing.closest(proxy.id, 1, family).find(({ id }) => id === proxy.id)
  }
}
