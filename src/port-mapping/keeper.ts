import { Alarm, UNWANTED, asError, backOff, below, jitter, within } from '../base/index.ts'
import { sameAddress } from '../wire/index.ts'
import { hearAnnouncements } from './announcements.ts'
import { LEASE_SECONDS } from './client.ts'
import { PortMappingError } from './errors.ts'
import { PROTOCOL_NAMES } from './internal.ts'
import { negotiate } from './negotiation.ts'
import type { GatewayLink, MappingClient, MappingContext, PortGrant } from './client.ts'
import type { Socket } from '../platform/interface.ts'

/**
 * UPnP tells nobody of a restart, and an announcement may be lost
 */
const CHECK_INTERVAL = 30_000
const RETRY_DELAY = { first: 2_000, max: 5 * 60_000 }

/**
 * However short a lease, and whatever prompts us, the router is left alone for this long between two turns
 */
const MIN_INTERVAL = 2_000

/**
 * All hosts hear an announcement at once, and must not all answer at once (RFC 6886, 3.7)
 */
const ANNOUNCEMENT_SPREAD = 5_000
const STOP_TIMEOUT = 2_000

export interface HeldMapping {
  readonly link: GatewayLink
  readonly client: MappingClient
  readonly grant: PortGrant
  readonly renewAt: number
  readonly expiresAt: number
}

export interface MappingKeeperComponents {
  context: MappingContext
  findGateway(): Promise<GatewayLink | undefined>

  /**
   * The preferred first
   */
  clientsFor(link: GatewayLink): MappingClient[]

  /**
   * An attempt to map has ended, well or badly
   */
  onAttempt(): void
}

/**
 * Keeps one mapping at the gateway, from start to stop. It does one thing at a time.
 */
export class MappingKeeper {
  held?: HeldMapping

  /**
   * Why the last attempt failed. With neither this nor `held`, it found that no mapping is needed.
   */
  failure?: Error
  private readonly components: MappingKeeperComponents
  private readonly stopping = new AbortController()
  private readonly stopped = new AbortController()
  private readonly alarm: Alarm
  private turn?: Promise<void>
  private endedAt = -Infinity
  private failures = 0

  /**
   * When to map again, though no renewal is due
   */
  private doubtedAt = Infinity

  /**
   * The port that peers know, and so the one to ask for again
   */
  private lastPort?: number
  private announcements?: Socket

  constructor (components: MappingKeeperComponents) {
    this.components = components
    this.alarm = new Alarm(components.context.clock, () => { this.takeTurn() }, this.stopping.signal)
  }

  /**
   * Whether the mapping is being checked or made, or is about to be made again
   */
  get busy (): boolean {
    return this.turn != null || this.doubtedAt < Infinity
  }

  /**
   * Maps again within `delay` ms, since the mapping may be gone
   */
  doubt (reason: string, delay = 0): void {
    const { clock, log } = this.components.context

    if (this.doubtedAt === Infinity) {
      log('asking for a mapping, since %s', reason)
    }

    this.doubtedAt = Math.min(this.doubtedAt, clock.now() + delay)

    if (this.turn == null) {
      this.alarm.advance(Math.max(this.doubtedAt, this.endedAt + MIN_INTERVAL))
    }
  }

  /**
   * Removes the mapping. It never rejects, and a silent router holds it up only briefly.
   */
  async stop (): Promise<void> {
    const { clock } = this.components.context
    this.stopping.abort(UNWANTED)

    const removal = this.remove()
    await within(clock, STOP_TIMEOUT, removal)
    this.stopped.abort(new Error('no answer'))
    await removal
    await this.announcements?.close()
  }

  private async remove (): Promise<void> {
    const { log, counters } = this.components.context
    await this.turn

    const { held } = this
    this.held = this.failure = undefined

    try {
      if (held != null) {
        await held.client.unmap(held.grant, this.stopped.signal)
        counters.removed++
        log('removed the mapping of port %d', held.grant.outsidePort)
      }
    } catch (cause) {
      this.failure = new PortMappingError(`the router did not remove its mapping of port ${held?.grant.outsidePort} (${asError(cause).message}), so that stays until its time is up`, { cause })
    }
  }

  private takeTurn (): void {
    const { clock, random } = this.components.context

    this.turn = this.review().finally(() => {
      const now = this.endedAt = clock.now()
      const { renewAt = Infinity, expiresAt = Infinity } = this.held ?? {}
      const routine = this.held == null ? Infinity : Math.min(renewAt, now + jitter(random, CHECK_INTERVAL, 0.1))
      const next = this.failure == null ? routine : Math.min(expiresAt, now + jitter(random, backOff(RETRY_DELAY, this.failures - 1)))

      this.turn = undefined
      this.alarm.set(Math.max(now + MIN_INTERVAL, Math.min(next, this.doubtedAt)))
    })
  }

  private async review (): Promise<void> {
    const { context: { clock, log, counters }, onAttempt } = this.components
    const isCheck = this.failure == null && this.doubtedAt === Infinity && clock.now() < (this.held?.renewAt ?? -Infinity)

    if ((isCheck && await this.check()) || this.stopping.signal.aborted) {
      return
    }

    this.doubtedAt = Infinity

    try {
      await this.map()
      this.failure = undefined
      this.failures = 0
    } catch (error) {
      if (this.stopping.signal.aborted) {
        return
      }

      this.failure = error instanceof PortMappingError ? error : new PortMappingError(`cannot map a port: ${asError(error).message}`, { cause: error })
      this.failures++
      counters.failed++
      log('%e', this.failure)

      if (clock.now() >= (this.held?.expiresAt ?? Infinity)) {
        this.lose('its time is up')
      }
    }

    if (!this.stopping.signal.aborted) {
      onAttempt()
    }
  }

  private async check (): Promise<boolean> {
    const { held } = this

    try {
      if (await held?.client.holds(held.grant, this.stopping.signal) === true) {
        return true
      }

      this.lose('the router has restarted, or has another address')
    } catch (error) {
      this.components.context.log('could not check the mapping: %e', error)
    }

    return false
  }

  private async map (): Promise<void> {
    const { context, findGateway, clientsFor } = this.components
    const link = await findGateway()

    if (this.held != null && (link?.gateway !== this.held.link.gateway || !sameAddress(link.inside, this.held.link.inside))) {
      this.lose('the host has another gateway or address')
    }

    if (link == null) {
      context.log('this host has a public address, and needs no mapping')
      return
    }

    this.stopping.signal.throwIfAborted()

    const { client, grant } = await this.renew() ??
      await negotiate(context, { gateway: link.gateway, clients: clientsFor(link), suggestedPort: this.lastPort ?? link.inside.port, stopping: this.stopping.signal, stopped: this.stopped.signal })
    const [now, lifetime] = [context.clock.now(), Math.min(grant.seconds, LEASE_SECONDS) * 1000]

    context.counters[this.held?.client === client ? 'renewed' : 'mapped']++
    context.log('%s forwards port %d to %a for %d s, by %s, and claims the address %s', link.gateway, grant.outsidePort, link.inside, lifetime / 1000, PROTOCOL_NAMES[client.protocol], grant.routerAddress)
    this.held = { link, client, grant, renewAt: now + lifetime / 2, expiresAt: now + lifetime }
    this.lastPort = grant.outsidePort

    if (client.protocol !== 'upnp' && !this.stopping.signal.aborted) {
      this.announcements ??= await hearAnnouncements(context, sender => { this.announced(sender) })
    }
  }

  private async renew (): Promise<Pick<HeldMapping, 'client' | 'grant'> | undefined> {
    const { held } = this

    try {
      return held == null ? undefined : { client: held.client, grant: await held.client.map(held.grant.outsidePort, this.stopping.signal) }
    } catch (error) {
      this.stopping.signal.throwIfAborted()
      this.components.context.log('could not renew the mapping, so all protocols are tried afresh: %e', error)

      return undefined
    }
  }

  private announced (sender: string): void {
    if (sender === this.held?.link.gateway) {
      this.doubt('the router has announced a change', below(this.components.context.random, ANNOUNCEMENT_SPREAD))
    }
  }

  private lose (reason: string): void {
    const { log, counters } = this.components.context

    log('the mapping of port %d is lost: %s', this.held?.grant.outsidePort, reason)
    counters.lost++
    this.held = undefined
  }
}
