import { TypedEventEmitter, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { optionalComponent, shareEventLoop, started } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { natOf } from '../nat/internal.ts'
import { locatorRole, routingOf } from '../node-manager/internal.ts'
import { toPeerInfo } from '../wire/index.ts'
import { NotRegisteredError } from './errors.ts'
import { dtunSymbol, relaysRole } from './internal.ts'
import { DtunPathFinder } from './path-finder.ts'
import { locateAddress } from './registration/locate.ts'
import { Registrar } from './registration/registrar.ts'
import { Rendezvous } from './registration/rendezvous.ts'
import { startTraversal } from './traversal.ts'
import type { Dtun, DtunComponents, DtunEvents, DtunInit } from './interface.ts'
import type { LifetimeBounds, Registrant, Relays } from './internal.ts'
import type { Traversal } from './traversal.ts'
import type { Lease } from '../lease/lease.ts'
import type { AbortOptions, PeerInfo, Startable } from '@libp2p/interface'

export class DtunService extends TypedEventEmitter<DtunEvents> implements Dtun, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/dtun'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/dtun']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager', '@libp2p-tesseras/nat-detector']
  readonly [dtunSymbol]: Registrant = this
  readonly #components: DtunComponents
  private readonly options: Required<DtunInit>
  private run?: { registrations: Rendezvous['registrations'], registrar: Registrar, traversal: Traversal, roster?: { stop(): Promise<void> }, signal: AbortSignal }

  constructor (components: DtunComponents, options: Required<DtunInit>) {
    super()
    this.#components = components
    this.options = options
    shareEventLoop<Dtun>(this, ['ready'], () => endpointOf(components).timeSlice)
  }

  start (): void {
    const [components, options] = [this.#components, this.options]
    const endpoint = endpointOf(components)
    const routing = routingOf(components)
    const nat = natOf(components)
    const log = endpoint.logFor('dtun')
    const relays = (): Relays | undefined => relaysRole.of(components)

    const { registrations } = new Rendezvous({ endpoint, routing, log }, { kind: 'registrations', serve: options.serve, max: options.maxRegistrations, maxPerAddress: options.maxRegistrationsPerAddress, lifetime: options.registrationLifetime })
    const registrar = new Registrar({ endpoint, routing, nat, log, proxies: () => relays()?.proxies() ?? [] }, options.register ? options.rendezvousCount : 0)
    const leases = (): Lease[] => [...registrar.leases.held, ...relays()?.leases() ?? []]
    const traversal = startTraversal({ endpoint, routing, nat, log, leases, isOurRendezvous: id => registrar.leases.held.some(({ contact }) => contact.id === id) }, options)

    this.run = { registrations, registrar, traversal, signal: endpoint.signal }
    registrar.leases.onChange.on(() => { traversal.reviewKeepAlives() }, endpoint.signal)
    registrar.leases.onNone.on(cause => {
      // callers find a global node in the routing tables
      if (!nat.isOpen()) {
        log('no node holds our registration: %e', cause)
        this.safeDispatchEvent('warning', { detail: new NotRegisteredError(`no node holds our registration, so peers cannot call this node by its ID (${cause.message}); it keeps trying`, { cause }) })
      }
    }, endpoint.signal)
    endpoint.channels.addPathFinder('dtun', async discovery => new DtunPathFinder({ endpoint, log, traversal, routing, relays }, discovery).run())
    endpoint.stats.gauges('dtun', 'Registrations that we hold for others and have ourselves, and calls being answered', () => ({
      held: registrations.size,
      own: registrar.leases.held.length,
      calls: traversal.countCalls()
    }))

    locatorRole.provide(components, {
      async locate (id, { signal }) {
        // the nodes closest to the peer may well include this one, which no lookup asks
        const address = registrations.get(id)?.channel.path.address ?? await locateAddress(endpoint, routing, id, signal)

        return address == null ? undefined : { id, address }
      }
    })
  }

  /**
   * By now the proxy service has started too
   */
  afterStart (): void {
    const components = this.#components
    const run = started(this.run)
    const datastore = optionalComponent(components, 'datastore')

    if (datastore != null) {
      run.roster = run.traversal.startRoster?.({ datastore, tables: [run.registrations, relaysRole.of(components)?.clients ?? []].flat() })
    }
  }

  async stop (): Promise<void> {
    const roster = this.run?.roster
    this.run = undefined
    await roster?.stop()
  }

  getRendezvous (): PeerInfo[] {
    return this.run?.registrar.leases.held.map(({ contact }) => toPeerInfo(contact)) ?? []
  }

  async ready (options: AbortOptions = {}): Promise<void> {
    const { registrar, signal } = started(this.run)
    await raceSignal(Promise.resolve(relaysRole.of(this.#components)?.ready()).then(async () => registrar.ready()), options.signal)
    signal.throwIfAborted()
  }

  get registers (): boolean {
    return this.options.register
  }

  async measureLifetime (signal: AbortSignal): Promise<LifetimeBounds> {
    return started(this.run).traversal.measureLifetime(signal)
  }

  proxiesChanged (): void {
    this.run?.registrar.update()
    this.run?.traversal.reviewKeepAlives()
  }
}
