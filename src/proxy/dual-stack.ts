import { raceSignal } from 'race-signal'
import { LeaseSet } from '../lease/lease-set.ts'
import type { RelayRoutes } from './relay-routes.ts'
import type { DiscoveryHandle } from '../endpoint/internal.ts'
import type { LeaseSetComponents } from '../lease/lease-set.ts'
import type { LeaseTerms } from '../lease/lease.ts'
import type { Contact, NodeId } from '../wire/index.ts'

const CANDIDATES = 256

export interface DualStackRelayComponents extends LeaseSetComponents {
  routes: RelayRoutes
}

/**
 * The last resort of a node with one address family: a dual-stack proxy finds
 * the peer and relays. We are its client for as long as a channel needs it.
 */
export class DualStackRelay {
  private readonly components: DualStackRelayComponents
  private readonly terms: LeaseTerms
  private readonly relayedPeers = new Set<NodeId>()
  private discoveries = 0
  private leases?: LeaseSet

  constructor (components: DualStackRelayComponents, terms: LeaseTerms) {
    const { endpoint } = this.components = components
    this.terms = terms

    endpoint.channels.onClose.on(({ peer }) => {
      if (this.relayedPeers.delete(peer)) {
        this.leases?.reviewIn(0)
      }
    }, endpoint.signal)
  }

  async find (discovery: DiscoveryHandle): Promise<void> {
    if (this.components.routing.families().length !== 1 || this.candidates().length === 0) {
      return
    }

    const leases = this.leases ??= new LeaseSet(this.components, {
      ...this.terms,
      around: this.components.endpoint.id,
      quotas: () => this.components.routing.families().slice(0, 1).map(family => ({
        family,
        count: Math.min(1, this.discoveries + this.relayedPeers.size),
        candidates: [...this.leases?.held.map(({ contact }) => contact) ?? [], ...this.candidates()]
      }))
    })

    this.discoveries++

    try {
      leases.review()
      await raceSignal(leases.ready(), discovery.signal)

      if (await this.components.routes.reach(discovery, leases.held)) {
        this.relayedPeers.add(discovery.peer)
      }
    } finally {
      this.discoveries--
      leases.reviewIn(0)
    }
  }

  private candidates (): Contact[] {
    return this.components.routing.closest(this.components.endpoint.id, CANDIDATES).filter(({ dualStack }) => dualStack)
  }
}
