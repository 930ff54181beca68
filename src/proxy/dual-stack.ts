import { raceSignal } from 'race-signal'
import { LeaseSet } from '../lease/lease-set.ts'
import { ProxyReach } from '../wire/messages/proxy.ts'
import type { RelayRoutes } from './relay-routes.ts'
import type { DiscoveryHandle, Endpoint, PathFinder } from '../endpoint/internal.ts'
import type { LeaseTerms } from '../lease/lease.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { NodeId } from '../wire/id.ts'

/**
 * Enough for the proxy's own lookup and punch
 */
const REACH_TIMEOUT = 15_000
const CANDIDATES = 256

/**
 * The last resort of a node with one address family: a dual-stack proxy finds
 * the peer and relays. We are its client for as long as a channel needs it.
 */
export class DualStackRelay implements PathFinder {
  readonly order = 30
  private readonly endpoint: Endpoint
  private readonly routing: Routing
  private readonly routes: RelayRoutes
  private readonly terms: LeaseTerms
  private readonly relayedPeers = new Set<NodeId>()
  private discoveries = 0
  private leases?: LeaseSet

  constructor (endpoint: Endpoint, routing: Routing, routes: RelayRoutes, terms: LeaseTerms) {
    this.endpoint = endpoint
    this.routing = routing
    this.routes = routes
    this.terms = terms

    endpoint.channels.onClose.on(({ peer }) => {
      if (this.relayedPeers.delete(peer)) {
        this.leases?.reviewIn(0)
      }
    }, endpoint.signal)
  }

  async find (discovery: DiscoveryHandle): Promise<void> {
    if (this.routing.families().length !== 1 || this.candidates().length === 0) {
      return
    }

    const leases = this.leases ??= new LeaseSet(this.endpoint, this.routing, {
      ...this.terms,
      wanted: () => Math.min(1, this.discoveries + this.relayedPeers.size),
      candidates: () => [...this.leases?.held.map(({ contact }) => contact) ?? [], ...this.candidates()]
    })

    this.discoveries++

    try {
      leases.review()
      await raceSignal(leases.ready(), discovery.signal)
      await this.cross(discovery, leases)
    } finally {
      this.discoveries--
      leases.reviewIn(0)
    }
  }

  private candidates (): ReturnType<Routing['closest']> {
    return this.routing.closest(this.endpoint.id, CANDIDATES).filter(({ dualStack }) => dualStack)
  }

  private async cross (discovery: DiscoveryHandle, { held }: LeaseSet): Promise<void> {
    for (const { contact, channel } of held) {
      const reply = channel == null ? undefined : await this.endpoint.rpc.request(ProxyReach, channel, { target: discovery.peer }, { signal: discovery.signal, timeout: REACH_TIMEOUT, attempts: 6 })

      if (reply?.body.address != null && await this.routes.tryCandidate(discovery, contact, reply.body.address)) {
        this.relayedPeers.add(discovery.peer)
        return
      }
    }
  }
}
