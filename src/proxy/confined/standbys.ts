import { Alarm, RecentMap, UNWANTED, backOff, jitter, shuffled, within } from '../../base/index.ts'
import { WEB_DIAL_TIMEOUT } from '../../platform/web.ts'
import { Ping } from '../../wire/index.ts'
import type { Endpoint, Log, WebServer } from '../../endpoint/internal.ts'
import type { LeaseSet } from '../../lease/lease-set.ts'
import type { NodeId } from '../../wire/index.ts'

const PAUSE = { first: 1_000, max: 60_000 }
const SHUN = { first: 5_000, max: 30 * 60_000 }
const MAX_REMEMBERED = 64

export interface StandbysComponents {
  endpoint: Endpoint
  leases: LeaseSet
  log: Log
}

/**
 * Connects a web client to further web ports, until it has as many proxies as it wants. The joiner makes the first connection.
 */
export class Standbys {
  private readonly components: StandbysComponents
  private readonly count: number
  private readonly alarm: Alarm
  private readonly tried = new RecentMap<NodeId, { at: number, count: number }>(MAX_REMEMBERED)
  private running = false
  private rounds = 0

  constructor (components: StandbysComponents, count: number) {
    const { endpoint: { clock, signal } } = this.components = components
    this.count = count
    this.alarm = new Alarm(clock, () => { void this.run() }, signal)
  }

  start (): void {
    const { endpoint: { web, confinement, signal }, leases } = this.components

    leases.onChange.on(() => { this.hasten() }, signal)
    confinement.onChange.on(() => { this.hasten() }, signal)
    web.onChange.on(() => { leases.reviewIn(0) }, signal)
  }

  private get wanted (): boolean {
    const { endpoint: { web, confinement }, leases } = this.components

    return confinement.active && web.servers.length > 0 && leases.held.length < this.count
  }

  private hasten (): void {
    const { endpoint: { clock }, leases } = this.components
    leases.held.forEach(({ contact }) => { this.tried.delete(contact.id) })
    this.rounds = 0

    if (this.wanted) {
      this.alarm.advance(clock.now())
    }
  }

  private async run (): Promise<void> {
    const { endpoint: { clock, random }, leases } = this.components

    if (this.running) {
      return
    }

    this.running = true
    await leases.ready()
    await (this.wanted ? this.connectOne() : undefined)
    this.running = false
    this.alarm.set(this.wanted ? clock.now() + jitter(random, backOff(PAUSE, this.rounds++)) : Infinity)
  }

  private candidate (): WebServer | undefined {
    const { clock, random, web, webDialer, bans } = this.components.endpoint

    // at random, so that clients spread over the ports
    return shuffled(random, webDialer.ports.all()).find(({ id, web: addresses }) => {
      const tried = this.tried.get(id)

      return (tried == null || clock.now() >= tried.at + backOff(SHUN, tried.count - 1)) &&
        !bans.has(id) && web.servers.every(server => server.id !== id) && addresses.some(address => web.obstacle(address) == null)
    })
  }

  private async connectOne (): Promise<void> {
    const { endpoint: { clock, rpc, web, webDialer, signal }, leases, log } = this.components

    if (this.candidate() == null) {
      await Promise.all(web.servers.map(async server => webDialer.refresh(server)))
    }

    const server = this.candidate()

    if (server == null || signal.aborted) {
      return
    }

    const dial = new AbortController()
    log('we have %d proxies, so we try the web port of %p', leases.held.length, server.id)
    this.tried.set(server.id, { at: clock.now(), count: (this.tried.get(server.id)?.count ?? 0) + 1 })

    const contact = await within(clock, WEB_DIAL_TIMEOUT, webDialer.connect(server.web.filter(address => web.obstacle(address) == null), dial.signal), signal).catch(() => undefined)
    dial.abort(UNWANTED)

    // its answer makes it a contact
    await (contact == null ? undefined : rpc.request(Ping, contact, {}).catch(() => {}))
    leases.review()
  }
}
