import { NotStartedError, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { implementation } from '../base/components.ts'
import { EndpointService } from '../endpoint/service.ts'
import { NatDetectorService } from '../nat/service.ts'
import { NodeManagerService } from '../node-manager/service.ts'
import { mayIntroduce } from '../wire/address.ts'
import { toPeerInfo } from '../wire/multiaddr.ts'
import { DtunPathFinder } from './path-finder.ts'
import { PunchBudget } from './punch/budget.ts'
import { PunchResponder } from './punch/responder.ts'
import { locate } from './registration/locate.ts'
import { Registrar } from './registration/registrar.ts'
import { Rendezvous } from './registration/rendezvous.ts'
import type { Dtun, DtunComponents, DtunInit } from './interface.ts'
import type { Relays } from './path-finder.ts'
import type { Contact } from '../wire/contact.ts'
import type { AbortOptions, PeerInfo, Startable } from '@libp2p/interface'

export class DtunService implements Dtun, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/dtun'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/dtun']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager', '@libp2p-tesseras/nat-detector']

  /**
   * Set by the proxy service, if the node has one
   */
  relays?: Relays
  private readonly components: DtunComponents
  private readonly options: Required<DtunInit>
  private run?: { registrar: Registrar, signal: AbortSignal }

  constructor (components: DtunComponents, options: Required<DtunInit>) {
    this.components = components
    this.options = options
  }

  start (): void {
    const { components, options } = this
    const endpoint = implementation(components.udpEndpoint, EndpointService, 'udpEndpoint')
    const { routing } = implementation(components.nodeManager, NodeManagerService, 'nodeManager')
    const nat = implementation(components.natDetector, NatDetectorService, 'natDetector')
    const counters = endpoint.stats.counters('punches', 'Hole punches, their outcomes and their cost', ['calls', 'answers', 'direct', 'failed', 'probes', 'mappings', 'over_budget'])
    const shared = { endpoint, routing, nat, counters, budget: new PunchBudget(endpoint.clock, options), openerTtl: options.openerTtl, relays: () => this.relays }

    const { registrations } = new Rendezvous(endpoint, routing, { serve: options.serve, max: options.maxRegistrations, maxPerAddress: options.maxRegistrationsPerAddress, lifetime: options.registrationLifetime })
    const registrar = new Registrar({ endpoint, routing, nat, proxies: () => this.relays?.proxies() ?? [] }, options.register ? options.rendezvousCount : 0)
    const responder = new PunchResponder(shared, id => registrar.leases.held.some(({ contact }) => contact.id === id))

    this.run = { registrar, signal: endpoint.signal }
    endpoint.channels.addPathFinder({ order: 10, find: async discovery => new DtunPathFinder(shared, discovery).run() })
    endpoint.stats.gauges('dtun', 'Registrations that we hold for others and have ourselves, and calls being answered', () => ({
      held: registrations.size,
      own: registrar.leases.held.length,
      calls: responder.count
    }))

    routing.locate = async (id, { signal }) => {
      // the nodes closest to the peer may well include this one, which no lookup asks
      let found: Contact['address'] | undefined = registrations.get(id)?.channel.path.address

      if (found == null) {
        await locate(endpoint, routing, id, signal, ({ at, registration }) => {
          found ??= registration == null ? at.address : [...registration.open, registration.outside].find(address => mayIntroduce(at.address, address))

          return found != null
        })
      }

      return found == null ? undefined : { id, address: found }
    }
  }

  stop (): void {
    this.run = undefined
  }

  getRendezvous (): PeerInfo[] {
    return this.run?.registrar.leases.held.map(({ contact }) => toPeerInfo(contact)) ?? []
  }

  async ready (options: AbortOptions = {}): Promise<void> {
    if (this.run == null) {
      throw new NotStartedError('the node has not been started')
    }

    const { registrar, signal } = this.run
    await raceSignal(Promise.resolve(this.relays?.ready()).then(async () => registrar.ready()), options.signal)
    signal.throwIfAborted()
  }

  /**
   * Whether others are meant to be able to reach this node by its ID
   */
  get registers (): boolean {
    return this.options.register
  }

  proxiesChanged (): void {
    this.run?.registrar.update()
  }
}
