import { isIP } from '@chainsafe/is-ip'
import { AbortError, InvalidParametersError, TypedEventEmitter, serviceCapabilities, setMaxListeners } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { Stats, TimeSlice, optionalComponent, shareEventLoop, started, within } from '../base/index.ts'
import { seedOf } from '../crypto/identity.ts'
import { choosePlatform } from '../platform/default.ts'
import { FAMILIES, familyOf, idFromBytes, toMultiaddr, toNodeId, toPeerId, toWebMultiaddr } from '../wire/index.ts'
import { REJECTIONS } from './context.ts'
import { RequestTimeoutError } from './errors.ts'
import { resolveHints } from './hints.ts'
import { assessorRole, endpointSymbol, vetterRole } from './internal.ts'
import { createLog } from './log.ts'
import { EndpointRuntime } from './runtime.ts'
import type { Carriers } from './carrier/carriers.ts'
import type { UdpCarrier } from './carrier/udp/carrier.ts'
import type { WebCarrier } from './carrier/web/carrier.ts'
import type { Channel, Channels } from './channel/interface.ts'
import type { Confinement } from './confinement.ts'
import type { WebDialer } from './dial/web-dialer.ts'
import type { BanList } from './guard/ban-list.ts'
import type { PeerPath, UDPEndpoint, UDPEndpointComponents, UDPEndpointEvents } from './interface.ts'
import type { Endpoint } from './internal.ts'
import type { Log } from './log.ts'
import type { NetworkMonitor } from './network-monitor.ts'
import type { EndpointOptions } from './options.ts'
import type { Reachability } from './reachability.ts'
import type { RoundTrips } from './round-trips.ts'
import type { Rpc } from './rpc/interface.ts'
import type { V0Peers } from './rpc/v0.ts'
import type { Clock, Random, StatsSnapshot } from '../base/index.ts'
import type { CryptoBackend, Signer } from '../crypto/backend.ts'
import type { Network, Platform } from '../platform/interface.ts'
import type { Address, Family, NamedAddress, NodeId, PeerLike } from '../wire/index.ts'
import type { AbortOptions, Startable } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * How long the start waits to learn of a NAT64. A prefix that comes later is a change of network.
 */
const NAT64_WAIT = 1_000

function describePath ({ peer, path }: Channel, channels: Channels): PeerPath {
  return {
    peer: toPeerId(peer),
    type: path.kind === 'relay' ? 'relayed' : 'direct',
    carrier: channels.carrierOf(path),
    address: toMultiaddr(path.address),
    proxy: path.via == null ? undefined : toPeerId(path.via),
    rtt: path.rtt
  }
}

/**
 * Fits the endpoint's parts into libp2p's lifecycle
 */
export class EndpointService extends TypedEventEmitter<UDPEndpointEvents> implements UDPEndpoint, Endpoint, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/udp-endpoint'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/udp-endpoint']
  readonly [endpointSymbol]: Endpoint = this
  readonly id: NodeId
  readonly signer: Signer
  readonly clock: Clock
  readonly random: Random
  readonly crypto: CryptoBackend
  readonly stats: Stats
  readonly timeSlice: TimeSlice
  readonly #components: UDPEndpointComponents
  readonly #options: EndpointOptions
  private readonly platform: Platform
  private current?: { runtime: EndpointRuntime, stopping: AbortController, listening: PromiseWithResolvers<void>, binds: Array<Promise<unknown>> }

  constructor (components: UDPEndpointComponents, options: EndpointOptions) {
    super()
    this.#components = components
    this.#options = options
    const { clock, random, crypto } = this.platform = choosePlatform(options.platform, options.crypto, options.fastPath)
    this.clock = clock
    this.random = random
    this.crypto = crypto
    this.signer = this.crypto.signer(seedOf(components.privateKey, 'the node\'s privateKey'))
    this.id = idFromBytes(this.signer.publicKey)
    this.stats = new Stats(optionalComponent(components, 'metrics'))
    this.stats.gauges('crypto', '1 for the crypto back end in use', () => ({ native: 0, portable: 0, [crypto.name]: 1 }))
    this.timeSlice = new TimeSlice(clock)
    shareEventLoop<UDPEndpoint>(this, ['ping'], () => this.timeSlice)

    if (options.outsidePort != null) {
      this.requireUdp('outsidePort')
    }
  }

  get rpc (): Rpc { return this.run.runtime.rpc }
  get channels (): Channels { return this.run.runtime.channels }
  get bans (): BanList { return this.run.runtime.bans }
  get reachability (): Reachability { return this.run.runtime.reachability }
  get carriers (): Carriers { return this.run.runtime.carriers }
  get udp (): UdpCarrier { return this.run.runtime.udp }
  get web (): WebCarrier { return this.run.runtime.web }
  get webDialer (): WebDialer { return this.run.runtime.webDialer }
  get confinement (): Confinement { return this.run.runtime.confinement }
  get v0Peers (): V0Peers { return this.run.runtime.v0Peers }
  get monitor (): NetworkMonitor { return this.run.runtime.monitor }
  get roundTrips (): RoundTrips { return this.run.runtime.roundTrips }
  get network (): Network { return this.platform.network }
  get udpObstacle (): string | undefined { return this.platform.network.obstacle }
  get signal (): AbortSignal { return this.run.stopping.signal }

  private get run (): NonNullable<EndpointService['current']> {
    return started(this.current)
  }

  beforeStart (): void {
    const { id, clock, random, crypto, stats, platform, signer } = this
    const { privateKey, connectionGater: gater } = this.#components
    const stopping = new AbortController()
    const logger = this.#components.logger.forComponent('libp2p:tesseras:endpoint')
    const rejected = stats.counters('rejected', 'Packets dropped, by reason', REJECTIONS)
    const context = { id, clock, random, crypto, log: createLog(logger), stats, rejected, signal: stopping.signal, warn: this.warn.bind(this) }
    const node = { udpEndpoint: this }
    const runtime = new EndpointRuntime({ context, platform, signer, privateKey, gater, logger, assessor: () => assessorRole.of(node), vetter: () => vetterRole.of(node) }, this.#options)

    context.log('using the %s crypto back end%s', crypto.name, crypto.nativeCipher === true ? ', with the native cipher' : '')
    setMaxListeners(0, stopping.signal)
    this.current = { runtime, stopping, listening: Promise.withResolvers(), binds: [] }

    platform.network.watch?.(() => { runtime.monitor.tell('addresses') }, stopping.signal)
    runtime.monitor.onChange.on(change => { this.safeDispatchEvent('network:change', { detail: structuredClone(change) }) })
    runtime.channels.onPath.on(channel => {
      if (this.listenerCount('path') > 0) {
        this.safeDispatchEvent('path', { detail: describePath(channel, runtime.channels) })
      }
    })
  }

  start (): void {
    if (optionalComponent(this.#components, 'connectionProtector') != null && this.#options.networkKey == null) {
      throw new InvalidParametersError('a connectionProtector guards only libp2p streams, and would leave the DHT open; set networkKey too')
    }
  }

  async afterStart (): Promise<void> {
    const { runtime, listening, binds } = this.run

    // libp2p starts the listeners in this same phase, so let them call `listen` first
    await new Promise<void>(resolve => this.clock.defer(resolve))
    await Promise.allSettled(binds)

    if (binds.length === 0) {
      await runtime.udp.openForDialing()
    }

    // among the binds, so that a port in use is reported as theirs are
    binds.push(runtime.web.listen())
    await binds.at(-1)
    await within(this.clock, NAT64_WAIT, runtime.udp.nat64.discover())
    runtime.udp.nat64.onLearnt.on(() => { runtime.monitor.tell('nat64') })
    listening.resolve()
  }

  stop (): void {
    this.current?.stopping.abort(new AbortError('the node was stopped'))
    this.current?.listening.resolve()
  }

  async afterStop (): Promise<void> {
    await this.current?.runtime.close()
    this.timeSlice.end()
  }

  logFor (name: string): Log {
    return createLog(this.#components.logger.forComponent(`libp2p:tesseras:${name}`))
  }

  warn (warning: Error): void {
    this.logFor('endpoint').error('%s', warning.message)
    this.safeDispatchEvent('warning', { detail: warning })
  }

  requireUdp (option: string): void {
    if (this.udpObstacle != null) {
      throw new InvalidParametersError(`${option} needs UDP, and ${this.udpObstacle}`)
    }
  }

  async listen (address: Address): Promise<Address> {
    const bound = this.udp.listen(address)
    this.run.binds.push(bound)

    return bound
  }

  async checkListeners (): Promise<void> {
    await Promise.all(this.current?.binds ?? [])
  }

  async whenListening (): Promise<void> {
    await this.run.listening.promise
  }

  localAddresses (bound?: Address): Address[] {
    return this.udp.localAddresses(bound)
  }

  families (): Family[] {
    const { udp, web } = this
    const families = udp.families()

    return web.servers.length === 0 ? families : FAMILIES.filter(family => families.includes(family) || web.servers.some(({ address }) => familyOf(address.host) === family))
  }

  async resolve ({ host, port, family }: NamedAddress, options: AbortOptions = {}): Promise<Address[]> {
    const hosts = isIP(host) ? [host] : await raceSignal(raceSignal(this.platform.network.resolve(host), this.signal), options.signal)

    // a DNS64 answers with a second, made-up address for an IPv4 host
    const distinct = new Set(hosts.filter(host => (family ?? familyOf(host)) === familyOf(host)).map(host => this.udp.nat64.toIpv4({ host, port }).host))

    return [...distinct].map(host => ({ host, port })).filter(address => this.carriers.canReach(address))
  }

  async resolveTxt (name: string, options: AbortOptions = {}): Promise<string[]> {
    const { network } = this.platform

    if (network.resolveTxt == null) {
      throw new Error('this platform cannot look up TXT records')
    }

    return raceSignal(raceSignal(network.resolveTxt(name), this.signal), options.signal)
  }

  async resolveHints (peer: NodeId | undefined, addresses: unknown, options: AbortOptions): Promise<Address[]> {
    return resolveHints(peer, addresses, async address => this.resolve(address, options))
  }

  async identify (address: Address, options?: AbortOptions): Promise<NodeId> {
    return this.run.runtime.identify(address, options)
  }

  getPath (peer: PeerLike): PeerPath | undefined {
    const channel = this.current?.runtime.table.working(toNodeId(peer))

    return channel == null ? undefined : describePath(channel, this.channels)
  }

  async ping (peer: PeerLike, options: AbortOptions = {}): Promise<PeerPath> {
    const id = toNodeId(peer)
    let hints: Address[] = []
    const once = async (): Promise<PeerPath> => {
      const channel = await this.channels.connect(id, { hints, signal: options.signal })
      hints = channel.path.kind === 'udp' ? [channel.path.address] : []
      const rtt = await channel.ping(options)

      return { ...describePath(channel, this.channels), rtt }
    }

    try {
      return await once()
    } catch (error) {
      // the failure has marked the old path as lost, so this looks for the peer afresh. It may still be there, only slower.
      if (error instanceof RequestTimeoutError) {
        return once()
      }

      throw error
    }
  }

  getWebAddresses (): Multiaddr[] {
    return this.current?.runtime.web.addresses().map(toWebMultiaddr) ?? []
  }

  networkChanged (): void {
    this.current?.runtime.monitor.tell()
  }

  getStats (): StatsSnapshot {
    return this.stats.snapshot()
  }
}
