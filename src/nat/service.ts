import { TypedEventEmitter, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { Hook, optionalComponent, shareEventLoop } from '../base/index.ts'
import { assessorRole, endpointOf } from '../endpoint/internal.ts'
import { routingOf } from '../node-manager/internal.ts'
import { FAMILIES, familyOf, formatAddress, toMultiaddr } from '../wire/index.ts'
import { Announcer } from './announcer.ts'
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

interface NatRuntime {
  readonly endpoint: Endpoint
  readonly routing: Routing
  readonly watchers: Record<Family, NatWatcher>
  readonly announcer?: Announcer

  /**
   * What users and other services were last told
   */
  readonly published: Record<Family, { state: NatState, scope?: Scope, open?: boolean, address?: string }>
}

export class NatDetectorService extends TypedEventEmitter<NatDetectorEvents> implements NatDetector, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/nat-detector'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/nat-detector']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-manager']
  readonly [natSymbol]: NatFindings = this
  readonly onChange = new Hook()
  readonly onOutsidePortTest = new Hook<[target: Partial<Address>, open: boolean]>()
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
    const watch = (family: Family): NatWatcher => new NatWatcher({ endpoint, routing, log, onOutsidePortTest: this.onOutsidePortTest, onVerdict: () => { this.publish(family) } }, family)
    const watchers = { 4: watch(4), 6: watch(6) }
    const watcherOf = ({ host }: Address): NatWatcher => watchers[familyOf(host)]
    const [addressManager, events] = [optionalComponent(this.#components, 'addressManager'), optionalComponent(this.#components, 'events')]
    const finding = (family: Family): Pick<Verdict, 'state' | 'outside'> => this.verdict(family) ?? { state: this.forced ?? 'unknown' }
    const announcer = addressManager == null || events == null ? undefined : new Announcer({ endpoint, addressManager, events, log, finding })

    this.run = { endpoint, routing, watchers, announcer, published: { 4: { state: 'unknown' }, 6: { state: 'unknown' } } }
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
    endpoint.udp.onMapping.on(() => { watchers[4].remapped() }, signal)
    channels.onMoved.on(observed => { watcherOf(observed).doubt() }, signal)
    channels.onPath.on(({ observed }) => {
      if (observed != null) {
        watcherOf(observed).seenAt(observed)
      }
    }, signal)
  }

  async afterStart (): Promise<void> {
    await this.run?.endpoint.whenListening()
    this.run?.announcer?.update()
  }

  stop (): void {
    this.run?.announcer?.stop()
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
    return verdict?.state === 'global' && this.run?.endpoint.confinement.active === false && !(verdict.provisional && verdict.translated) && (this.forced != null || !this.run.watchers[family].outgrown)
  }

  async settle (family: Family): Promise<void> {
    await this.run?.watchers[family].settle()
  }

  stillReachedFrom (address: Address): void {
    this.run?.watchers[familyOf(address.host)].reachedFrom(address)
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

    const { endpoint, published, announcer } = this.run
    const { state, scope, outside } = verdict
    const before = published[family]
    const address = outside != null && endpoint.udp.listens(family) && (state === 'global' || state === 'cone') ? formatAddress(outside) : undefined
    const open = this.isOpen(family)
    published[family] = { state, scope, open, address }
    announcer?.update()

    if (this.forced == null) {
      endpoint.reachability.set(family, state === 'global' ? scope : 'unusable')
    }

    const changed = before.state !== state || before.address !== address

    if (changed || before.scope !== scope || before.open !== open) {
      this.onChange.emit()
    }

    if (changed) {
      this.safeDispatchEvent('change', { detail: this.report(family) })
    }
  }
}
