import { FAMILIES } from '../wire/index.ts'
import { measureLifetime } from './keep-alive/measure.ts'
import { serveMappingProbes } from './keep-alive/spare-mapping.ts'
import { KeepAliveTuner } from './keep-alive/tuner.ts'
import { PunchBudget } from './punch/budget.ts'
import { Caller } from './punch/caller.ts'
import { PunchResponder } from './punch/responder.ts'
import { Roster } from './roster/roster.ts'
import { RosterStore } from './roster/store.ts'
import type { DtunInit } from './interface.ts'
import type { LifetimeBounds } from './internal.ts'
import type { KeepAliveTunerComponents } from './keep-alive/tuner.ts'
import type { RosterComponents } from './roster/roster.ts'
import type { DiscoveryHandle } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { NodeId } from '../wire/index.ts'

export interface TraversalComponents extends KeepAliveTunerComponents {
  routing: Routing
  isOurRendezvous(id: NodeId): boolean
}

export type Calling = Pick<Caller, 'handleAsk' | 'handleRendezvous' | 'punch'>

/**
 * The part of DTUN that needs UDP sockets: it makes holes in NATs, and keeps them open
 */
export interface Traversal {
  /**
   * How many calls we are answering
   */
  countCalls(): number
  callerFor(discovery: DiscoveryHandle): Calling

  /**
   * Our leases may have changed
   */
  reviewKeepAlives(): void
  measureLifetime(signal: AbortSignal): Promise<LifetimeBounds>

  /**
   * Wakes the clients of the last run through the holes that they keep open, and remembers those of this one. Without `rememberClients` it removes them from the datastore.
   */
  startRoster?(components: Omit<RosterComponents, keyof TraversalComponents>): Pick<Roster, 'stop'>
}

export function startTraversal (components: TraversalComponents, options: Required<DtunInit>): Traversal {
  const { endpoint, routing, nat, log, isOurRendezvous } = components
  const counters = endpoint.stats.counters('punches', 'Hole punches, their outcomes and their cost', ['calls', 'answers', 'direct', 'failed', 'probes', 'mappings', 'over_budget'])
  const punching = { endpoint, routing, nat, log, counters, budget: new PunchBudget(endpoint.clock, options), openerTtl: options.openerTtl }
  const responder = new PunchResponder(punching, isOurRendezvous)
  const tuners = FAMILIES.map(family => new KeepAliveTuner(components, family))

  serveMappingProbes(endpoint)
  endpoint.stats.gauges('keep_alive', 'The ms between keep-alives, and the longest silence that a NAT mapping is known to outlast', () => ({
    ipv4Interval: tuners[0].interval,
    ipv4Lifetime: tuners[0].lifetime,
    ipv6Interval: tuners[1].interval,
    ipv6Lifetime: tuners[1].lifetime
  }))

  return {
    countCalls: () => responder.count,
    callerFor: discovery => new Caller(punching, discovery),
    reviewKeepAlives: () => { tuners.forEach(tuner => { tuner.review() }) },

    startRoster (others) {
      if (!options.rememberClients) {
        const cleared = new RosterStore(components.endpoint, others.datastore).clear()

        return { stop: async () => cleared }
      }

      const roster = new Roster({ ...components, ...others })
      roster.start()

      return roster
    },

    async measureLifetime (signal) {
      const helper = tuners.flatMap(tuner => tuner.helpers()).at(0)

      if (helper == null) {
        throw new Error('none of the nodes that hold our registration takes part in the test; they may run an older release')
      }

      return measureLifetime(endpoint, helper, signal)
    }
  }
}
