import { serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { dtunOf, relaysRole } from '../dtun/internal.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { LeaseSet } from '../lease/lease-set.ts'
import { natOf } from '../nat/internal.ts'
import { guideRole, routingOf } from '../node-manager/internal.ts'
import { ProxyRegister, familyOf, toPeerInfo } from '../wire/index.ts'
import { ProxyChoice } from './choice.ts'
import { workWhileConfined } from './confined/runtime.ts'
import { DualStackRelay } from './dual-stack.ts'
import { delegationRole, udpCheckRole } from './internal.ts'
import { RelayRoutes } from './relay-routes.ts'
import { ProxyServer } from './server.ts'
import { WebPortGossip } from './web-ports.ts'
import type { NatProxy, NatProxyComponents, NatProxyInit, ProxyStatus } from './interface.ts'
import type { Channel, Endpoint } from '../endpoint/internal.ts'
import type { LeaseTerms } from '../lease/lease.ts'
import type { Contact } from '../wire/index.ts'
import type { Startable } from '@libp2p/interface'

export class NatProxyService implements NatProxy, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/nat-proxy'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/nat-proxy']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager', '@libp2p-tesseras/nat-detector', '@libp2p-tesseras/dtun']

  readonly #components: NatProxyComponents
  private readonly options: Required<NatProxyInit>
  private run?: { endpoint: Endpoint, leases: LeaseSet, server: ProxyServer }

  constructor (components: NatProxyComponents, options: Required<NatProxyInit>) {
    this.#components = components
    this.options = options
  }

  start (): void {
    const [components, options] = [this.#components, this.options]
    const endpoint = endpointOf(components)
    const routing = routingOf(components)
    const nat = natOf(components)
    const dtun = dtunOf(components)
    const shared = { endpoint, routing, log: endpoint.logFor('proxy') }
    const server = new ProxyServer(shared, options)
    const routes = new RelayRoutes(shared)
    const held = (): Contact[] => leases.held.map(({ contact }) => contact)

    const terms: LeaseTerms = {
      async request (channel, claim) {
        routes.trust(channel.peer)

        return (await endpoint.rpc.request(ProxyRegister, channel, claim, { attempts: 4 })).body
      }
    }

    const choice = new ProxyChoice({ endpoint, routing, nat, dtun, held, inDoubt: () => udpCheck.needsProxy }, options.proxyCount)
    const leases: LeaseSet = new LeaseSet(shared, { ...terms, around: endpoint.id, quotas: () => choice.quotas() })
    const { guide, udpCheck } = workWhileConfined({ ...shared, leases, routes }, options.proxyCount)
    const dualStack = new DualStackRelay({ ...shared, routes }, terms)

    // a proxy that we keep for IPv6 callers may not reach the IPv4 nodes
    const preferred = (): Channel | undefined => (leases.held.find(({ contact }) => familyOf(contact.address.host) === 4) ?? leases.held.at(0))?.channel
    const delegate = (): Channel | undefined => endpoint.confinement.active || nat.state === 'symmetric' ? preferred() : undefined

    this.run = { endpoint, leases, server }
    guideRole.provide(components, guide)
    udpCheckRole.provide(components, udpCheck)

    if (endpoint.web.options.listen.length > 0) {
      new WebPortGossip({ ...shared, nat }).start()
    }

    relaysRole.provide(components, { proxies: () => choice.listing(), leases: () => leases.held, clients: server.clients, ready: async () => leases.ready(), tryCandidate: async (discovery, proxy, address) => routes.tryCandidate(discovery, proxy, address) })
    delegationRole.provide(components, { delegate, admit: from => server.admit(from) })
    leases.onChange.on(() => { dtun.proxiesChanged() }, endpoint.signal)
    nat.onChange.on(() => { leases.review() }, endpoint.signal)
    endpoint.channels.addPathFinder('dual-stack-proxy', async discovery => dualStack.find(discovery))
    endpoint.stats.gauges('proxy', 'Our clients, and our own proxies', () => ({ clients: server.clients.size, proxies: leases.held.length }))
  }

  stop (): void {
    this.run = undefined
  }

  getStatus (): ProxyStatus {
    const path = this.run?.leases.held.at(0)?.channel?.path

    return {
      confined: this.run?.endpoint.confinement.active ?? false,
      carrier: path == null ? undefined : this.run?.endpoint.channels.carrierOf(path),
      proxies: this.run?.leases.held.map(({ contact }) => toPeerInfo(contact)) ?? [],
      lastFailure: this.run?.leases.lastFailure,
      clients: this.run?.server.clients.size ?? 0
    }
  }
}
