import { TypedEventEmitter, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { Hook, optionalComponent, shareEventLoop } from '../base/index.ts'
import { assessorRole, endpointOf } from '../endpoint/internal.ts'
import { routingOf } from '../node-manager/internal.ts'
import { FAMILIES, familyOf, formatAddress, scopeOf, toMultiaddr } from '../wire/index.ts'
import { NatHelper } from './helper.ts'
import { natSymbol } from './internal.ts'
import { OutsidePortInquirer } from './outside-port/inquirer.ts'
import { NatWatcher } from './watcher.ts'
import type { NatDetector, NatDetectorComponents, NatDetectorEvents, NatReport, NatState } from './interface.ts'
import type { NatFindings } from './internal.ts'
import type { Verdict } from './verdict.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address, Family, Scope } from '../wire/index.ts'
import type { AbortOptions, Startable } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * Longer than the time between surveys, each of which confirms the address again
 */
const ANNOUNCE_LIFETIME = 60 * 60_000

interface NatRuntime {
  readonly endpoint: Endpoint
  readonly routing: Routing
  readonly watchers: Record<Family, NatWatcher>

  /**
   * What users and libp2p were last told
   */
  readonly published: Record<Family, { state: NatState, scope?: Scope, open?: boolean, address?: Multiaddr }>
}

export class NatDetectorService extends TypedEventEmitter<NatDetectorEvents> implements NatDetector, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/nat-detector'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/nat-detector']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager']
  readonly [natSymbol]: NatFindings = this
  readonly onChange = new Hook()
  readonly #components: NatDetectorComponents
  private readonly forced?: NatState
  private run?: NatRuntime

  constructor (components: NatDetectorComponents, forced?: NatState) {
    super()
    this.#components = components
    this.forced = forced
    shareEventLoop<NatDetector>(this, ['detect'], () => endpointOf(components).timeSlice)
  }

  get state (): NatState {
    return this.verdict(this.families()[0] ?? 4)?.state ?? this.forced ?? 'unknown'
  }

  start (): void {
    const endpoint = endpointOf(this.#components)
    const routing = routingOf(this.#components)
    const { rpc, channels, reachability, signal } = endpoint
    const log = endpoint.logFor('nat')
    const watch = (family: Family): NatWatcher => new NatWatcher({ endpoint, routing, log, onVerdict: () => { this.publish(family) } }, family)
    const watchers = { 4: watch(4), 6: watch(6) }
    const watcherOf = ({ host }: Address): NatWatcher => watchers[familyOf(host)]

    this.run = { endpoint, routing, watchers, published: { 4: { state: 'unknown' }, 6: { state: 'unknown' } } }
    new NatHelper(endpoint, routing).listen()
    new OutsidePortInquirer({ endpoint, routing, log }).listen()

    assessorRole.provide(this.#components, {
      assess: async helper => {
        const firstLook = watcherOf(helper.address).assess(helper)

        await (this.forced == null ? firstLook : undefined)
      }
    })

    if (this.forced === 'global') {
      FAMILIES.forEach(family => { reachability.set(family, 'global') })
    }

    rpc.onRequest.on(from => { watcherOf(from.address).reachedBy(from) }, signal)
    routing.onContact.on(({ address }) => { watcherOf(address).met(address) }, signal)
    routing.onJoin.on(() => { routing.families().forEach(family => { watchers[family].joined() }) }, signal)
    endpoint.monitor.onChange.on(() => { routing.families().forEach(family => { watchers[family].doubt() }) }, signal)
    channels.onMoved.on(observed => { watcherOf(observed).doubt() }, signal)
    channels.onPath.on(({ observed }) => {
      if (observed != null) {
        watcherOf(observed).seenAt(observed)
      }
    }, signal)
  }

  /**
   * libp2p hides a public listen address until it is confirmed, and a first node has nobody to confirm it
   */
  async afterStart (): Promise<void> {
    const endpoint = this.run?.endpoint
    await endpoint?.whenListening()

    this.announceListenAddresses()
    endpoint?.monitor.onChange.on(() => { this.announceListenAddresses() }, endpoint.signal)
  }

  stop (): void {
    FAMILIES.forEach(family => { this.announce(this.run?.published[family].address, undefined) })
    this.run = undefined
  }

  getReports (): NatReport[] {
    return this.families().flatMap(family => this.report(family) ?? [])
  }

  async detect (options: AbortOptions = {}): Promise<NatReport[]> {
    if (this.run != null) {
      const { routing, watchers, endpoint: { signal } } = this.run

      await raceSignal(routing.whenJoined().then(async () => Promise.all(FAMILIES.map(async family => {
        // one that is under way may have begun before the table had filled
        await watchers[family].settle()
        await watchers[family].survey()
      }))), options.signal)
      signal.throwIfAborted()
    }

    return this.getReports()
  }

  verdict (family: Family): Verdict | undefined {
    const verdict = this.run?.watchers[family].verdict

    return verdict == null || this.forced == null ? verdict : { ...verdict, state: this.forced, provisional: false }
  }

  isOpen (family: Family = this.families()[0] ?? 4): boolean {
    const verdict = this.verdict(family)

    // to one observer, a symmetric NAT that filters nothing looks global
    return verdict?.state === 'global' && !(verdict.provisional && verdict.translated) && (this.forced != null || this.run?.watchers[family].outgrown === false)
  }

  async settle (family: Family): Promise<void> {
    await this.run?.watchers[family].settle()
  }

  private families (): Family[] {
    const families = this.run?.endpoint.families() ?? []

    // a socket on a family that the host cannot route says nothing about this node
    const routed = families.filter(family => this.run?.endpoint.udp.local.leadsOut(family) === true || this.run?.endpoint.udp.translates(family))

    return routed.length > 0 ? routed : families
  }

  private report (family: Family): NatReport | undefined {
    const verdict = this.verdict(family)

    if (verdict == null) {
      return undefined
    }

    const { state, provisional, translated, observations } = verdict
    const distinct = new Map(observations.map(({ observed }) => [formatAddress(observed), observed]))

    return { family, state, provisional, translated, observed: [...distinct.values()].map(address => toMultiaddr(address)), observers: observations.length }
  }

  private publish (family: Family): void {
    const verdict = this.verdict(family)

    if (this.run == null || verdict == null) {
      return
    }

    const { endpoint, published } = this.run
    const { state, scope, outside } = verdict
    const before = published[family]
    const address = outside != null && endpoint.udp.listens(family) && (state === 'global' || state === 'cone') ? toMultiaddr(outside) : undefined
    const open = this.isOpen(family)
    published[family] = { state, scope, open, address }
    this.announce(before.address, address)

    if (this.forced == null) {
      endpoint.reachability.set(family, state === 'global' ? scope : 'unusable')
    }

    const changed = before.state !== state || String(before.address) !== String(address)

    if (changed || before.scope !== scope || before.open !== open) {
      this.onChange.emit()
    }

    if (changed) {
      this.safeDispatchEvent('change', { detail: this.report(family) })
    }
  }

  private announceListenAddresses (): void {
    const endpoint = this.run?.endpoint

    for (const address of endpoint?.localAddresses() ?? []) {
      if (scopeOf(address.host) === 'global' && endpoint?.udp.listens(familyOf(address.host)) === true) {
        this.announce(undefined, toMultiaddr(address))
      }
    }
  }

  private announce (before: Multiaddr | undefined, address: Multiaddr | undefined): void {
    const addressManager = optionalComponent(this.#components, 'addressManager')

    if (before != null && address?.equals(before) !== true && !this.isListenAddress(before)) {
      addressManager?.removeObservedAddr(before)
    }

    if (address != null) {
      addressManager?.confirmObservedAddr(address, { type: this.isListenAddress(address) ? 'transport' : 'observed', ttl: ANNOUNCE_LIFETIME })
    }
  }

  private isListenAddress (address: Multiaddr): boolean {
    return this.run?.endpoint.localAddresses().some(local => toMultiaddr(local).equals(address)) === true
  }
}
