import { Alarm, UNWANTED } from '../../base/index.ts'
import { KEEP_ALIVE, MAX_KEEP_ALIVE } from '../../endpoint/internal.ts'
import { familyOf, sameAddress } from '../../wire/index.ts'
import { LifetimeSearch } from './search.ts'
import { SpareMapping } from './spare-mapping.ts'
import type { Channel, Endpoint, Log } from '../../endpoint/internal.ts'
import type { Lease } from '../../lease/lease.ts'
import type { NatFindings } from '../../nat/internal.ts'
import type { Address, Family } from '../../wire/index.ts'

export interface KeepAliveTunerComponents {
  endpoint: Endpoint
  nat: NatFindings
  log: Log

  /**
   * Our registrations and proxies, which are what an idle node keeps alive, and whose servers help with the tests
   */
  leases(): Lease[]
}

/**
 * Fits the keep-alive interval of one address family to the NAT or firewall in front of us
 */
export class KeepAliveTuner {
  private readonly components: KeepAliveTunerComponents
  private readonly family: Family
  private readonly alarm: Alarm
  private readonly moves = new WeakMap<Channel, { readonly to: Address, readonly at: number }>()
  private search: LifetimeSearch
  private allowed = KEEP_ALIVE
  private testing?: AbortController
  private turn = 0

  constructor (components: KeepAliveTunerComponents, family: Family) {
    const { endpoint: { clock, channels, monitor, signal }, nat } = this.components = components
    this.family = family
    this.search = new LifetimeSearch(clock.now())
    this.alarm = new Alarm(clock, () => { this.review() }, signal)

    nat.onChange.on(() => { this.review() }, signal)
    monitor.onChange.on(() => { this.startAfresh(false) }, signal)
    channels.onMoved.on(observed => { this.handleMove(observed) }, signal)
    channels.onPath.on(channel => {
      if (components.leases().some(lease => lease.channel === channel)) {
        this.review()
      }
    }, signal)
    signal.addEventListener('abort', () => { this.stopTesting() })
  }

  /**
   * The ms between the keep-alives of a lease
   */
  get interval (): number {
    return Math.min(this.allowed, MAX_KEEP_ALIVE)
  }

  /**
   * The longest silence, in ms, that a mapping is known to outlast, or 0
   */
  get lifetime (): number {
    return this.search.lifetime
  }

  /**
   * The verdict or the leases may have changed
   */
  review (): void {
    const { endpoint: { clock, signal }, nat } = this.components
    const verdict = nat.verdict(this.family)

    if (signal.aborted || verdict == null) {
      return
    }

    if (nat.isOpen(this.family) && !verdict.provisional && !verdict.translated) {
      this.stopTesting()
      this.search = new LifetimeSearch(clock.now())
      this.apply(Infinity, 'nothing is in the way')
      return
    }

    const helpers = this.helpers()

    if (helpers.length === 0 && this.leases().length > 0) {
      this.stopTesting()
      this.search.handleUnaided()
    } else if (helpers.length > 0 && this.testing == null) {
      const { at } = this.search.next(clock.now())

      if (at > clock.now()) {
        this.alarm.set(at)
      } else {
        void this.test(helpers[this.turn % helpers.length])
      }
    }

    this.applySearch()
  }

  /**
   * The servers that can help with a test
   */
  helpers (): Channel[] {
    return [...new Set(this.leases().flatMap(({ adaptive, channel }) => adaptive ? channel ?? [] : []))]
  }

  private leases (): Lease[] {
    return this.components.leases().filter(({ channel }) => channel?.path.kind === 'udp' && familyOf(channel.path.address.host) === this.family)
  }

  private async test (helper: Channel): Promise<void> {
    const { components: { endpoint, log }, search } = this
    const { signal } = this.testing = new AbortController()
    const mapping = new SpareMapping(endpoint, helper, signal)

    try {
      await mapping.open()
      search.handleAided()
      await this.testWhileDue(mapping, search)
    } catch (error) {
      if (!signal.aborted) {
        log('could not test our IPv%d mappings with %p: %e', this.family, helper.peer, error)
        search.handleInconclusive(endpoint.clock.now())
        this.turn++
      }
    }

    mapping.close()

    if (!signal.aborted) {
      this.testing = undefined
      this.review()
    }
  }

  /**
   * One mapping serves for as long as it lasts and each test follows the last at once
   */
  private async testWhileDue (mapping: SpareMapping, search: LifetimeSearch): Promise<void> {
    const { endpoint: { clock }, log } = this.components

    while (this.helpers().includes(mapping.helper)) {
      const { at, silence } = search.next(clock.now())

      if (at > clock.now()) {
        return
      }

      this.applySearch()

      if (!await mapping.outlasts(silence)) {
        log('a spare IPv%d mapping did not outlast %d ms of silence', this.family, silence)
        search.handleForgotten(silence, clock.now())
        return
      }

      search.handleOutlasted(silence, clock.now())
    }
  }

  /**
   * A mapping that we kept alive is gone, or we are behind another NAT. Any server shows us this, even one that cannot help with a test.
   */
  private handleMove (to: Address): void {
    const now = this.components.endpoint.clock.now()

    for (const { channel } of this.leases()) {
      const last = channel == null ? undefined : this.moves.get(channel)

      if (channel?.observed != null && sameAddress(channel.observed, to) && (last == null || !sameAddress(last.to, to))) {
        this.moves.set(channel, { to, at: now })

        // a router that restarts moves us once, and one that forgets too soon does so at every keep-alive
        this.startAfresh(last?.to.host === to.host && now - last.at < 3 * KEEP_ALIVE)
      }
    }
  }

  private startAfresh (forgetful: boolean): void {
    this.stopTesting()
    this.search = new LifetimeSearch(this.components.endpoint.clock.now(), forgetful)
    this.review()
  }

  private stopTesting (): void {
    this.testing?.abort(UNWANTED)
    this.testing = undefined
  }

  private applySearch (): void {
    const { interval, lifetime } = this.search

    this.apply(interval, lifetime > 0 ? `a mapping has outlasted ${lifetime} ms` : 'no mapping has outlasted a test')
  }

  private apply (allowed: number, reason: string): void {
    if (allowed !== this.allowed) {
      this.allowed = allowed
      this.components.log('keep-alives in IPv%d now go every %d ms: %s', this.family, this.interval, reason)
      this.components.endpoint.channels.setKeepAlive(this.family, allowed)
    }
  }
}
