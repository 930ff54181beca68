import { Alarm, backOff, shuffled, within } from '../../base/index.ts'
import { NatEcho, familyOf, mayIntroduce } from '../../wire/index.ts'
import type { ProxyGuide } from './guide.ts'
import type { Endpoint, Log } from '../../endpoint/internal.ts'
import type { LeaseSet } from '../../lease/lease-set.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Address, Contact, NodeId } from '../../wire/index.ts'

/**
 * Beside the proxies, this many nodes are asked
 */
const SAMPLE_SIZE = 4
const SAMPLE_LIFETIME = 5 * 60_000

/**
 * A check is due once this many nodes have been silent within the window, and no more have answered
 */
const DOUBT = { nodes: 2, window: 30_000 }

/**
 * How long a lookup waits for a check: enough for a lease, the proxy's lookup, and our requests to time out
 */
const PATIENCE = 8_000
const PAUSE = { confined: { first: 1_000, max: 30_000 }, free: { first: 10_000, max: 10 * 60_000 } }

export interface UdpCheckComponents {
  endpoint: Endpoint
  guide: ProxyGuide
  leases: LeaseSet
  routing: Routing
  log: Log
}

/**
 * Decides whether we are confined. Silence alone may mean that nodes have died, so
 * it asks, over UDP, nodes that have just answered our proxy: most of those must answer us too.
 */
export class UdpCheck {
  private readonly components: UdpCheckComponents
  private readonly alarm: Alarm
  private window = { since: -Infinity, silent: new Set<NodeId>(), answering: new Set<NodeId>() }
  private sample?: { at: number, contacts: Contact[] }
  private running?: Promise<void>
  private joined = false
  private doubting = 0
  private checks = 0
  private notBefore = -Infinity

  constructor (components: UdpCheckComponents) {
    const { clock, signal } = components.endpoint
    this.components = components
    this.alarm = new Alarm(clock, () => { void this.run() }, signal)
  }

  start (): void {
    const { rpc, confinement, monitor, signal } = this.components.endpoint

    void this.components.routing.whenJoined().then(() => { this.joined = true })
    rpc.onReply.on(({ id }) => { this.note(id, 'answering') }, signal)
    rpc.onSilence.on(id => { this.note(id, 'silent') }, signal)
    confinement.onChange.on(() => { this.startAfresh() }, signal)
    monitor.onChange.on(() => { this.startAfresh() }, signal)
  }

  /**
   * Resolves once UDP has been checked since the node last became confined, or at once if it is not
   */
  async checked (): Promise<void> {
    if (this.components.endpoint.confinement.active && this.checks === 0) {
      await this.run()
    }
  }

  /**
   * A check needs a proxy, which a node that only calls others does not keep
   */
  get needsProxy (): boolean {
    return this.doubting > 0
  }

  /**
   * Checks now, unless a check has only just found nothing wrong
   */
  async doubt (signal?: AbortSignal): Promise<void> {
    const { endpoint: { clock, signal: stopped }, leases } = this.components

    // no proxy is taken before the join has ended
    if (!this.joined || (this.running == null && clock.now() < this.notBefore)) {
      return
    }

    this.doubting++

    try {
      await within(clock, PATIENCE, this.run(), stopped, signal)
    } finally {
      this.doubting--
      leases.reviewIn(0)
    }
  }

  private note (id: NodeId, outcome: 'silent' | 'answering'): void {
    const { endpoint: { clock, confinement }, guide } = this.components
    const now = clock.now()

    if (now - this.window.since > DOUBT.window) {
      this.window = { since: now, silent: new Set(), answering: new Set() }
    }

    const { silent, answering } = this.window
    this.window[outcome].add(id)

    if (outcome === 'silent' && !confinement.active && silent.size >= Math.max(DOUBT.nodes, answering.size) && guide.proxies.length > 0) {
      this.alarm.advance(this.notBefore)
    }
  }

  private startAfresh (): void {
    const { clock, confinement } = this.components.endpoint
    this.checks = 0
    this.notBefore = -Infinity
    this.window.since = -Infinity
    this.alarm.set(confinement.active ? clock.now() : Infinity)
  }

  private async run (): Promise<void> {
    await (this.running ??= this.checkAndPlan())
  }

  private async checkAndPlan (): Promise<void> {
    const { clock, confinement } = this.components.endpoint

    // it fails only when we stop
    await this.check().catch(() => {})
    this.running = undefined
    this.notBefore = clock.now() + backOff(confinement.active ? PAUSE.confined : PAUSE.free, this.checks++)
    this.alarm.set(confinement.active ? this.notBefore : Infinity)
  }

  private async check (): Promise<void> {
    const { endpoint: { udp, web, confinement, monitor, channels }, guide, log } = this.components

    // as in a browser
    if (udp.families().length === 0) {
      return
    }

    const others = await this.drawSample()
    const proxies = guide.proxies.map(({ peer, path }) => ({ id: peer, address: path.address }))

    if (others == null || proxies.length === 0) {
      if (web.servers.length === 0) {
        confinement.leave('no proxy looks up nodes for us')
      }

      return
    }

    const asked = [...proxies, ...others.filter(({ id }) => proxies.every(proxy => proxy.id !== id))]
    const open = (await Promise.all(asked.map(async contact => await this.answers(contact) ? [contact] : []))).flat()
    const verdict = `${open.length} of ${asked.length} nodes that are known to be up answer us over UDP`
    log('%s', verdict)

    if (open.length <= asked.length / 2) {
      // with nothing left at all our link is down, which is for the joiner to mend
      if (open.length + web.servers.length > 0) {
        confinement.enter(open.map(({ address }) => address), `only ${verdict}`)
      }
    } else if (confinement.active) {
      confinement.leave(verdict)
      monitor.tell('udp')
    }

    for (const { id, address } of open.filter(({ id }) => (channels.get(id)?.path.kind ?? 'udp') !== 'udp')) {
      const route = udp.routeTo(address)
      await (route == null ? undefined : channels.tryCandidate(id, route).catch(() => {}))
    }
  }

  private async drawSample (): Promise<Contact[] | undefined> {
    const { endpoint: { id: self, clock, random, confinement }, guide } = this.components

    // only nodes that are up this moment can show that we are confined, but any that answer show that we are not
    if (confinement.active && this.sample != null && clock.now() - this.sample.at < SAMPLE_LIFETIME) {
      return this.sample.contacts
    }

    await guide.ready()
    const proxy = guide.proxies.at(0)?.path.address
    const closest = proxy == null ? undefined : await guide.closest(self, familyOf(proxy.host), 2 * SAMPLE_SIZE)
    const contacts = proxy == null || closest == null ? undefined : shuffled(random, closest.filter(({ address }) => mayIntroduce(proxy, address) && !this.isBehindOurNat(address))).slice(0, SAMPLE_SIZE)
    this.sample = contacts == null ? undefined : { at: clock.now(), contacts }

    return contacts
  }

  /**
   * Many NATs do not hairpin, so the silence of a node at our own outside IP says nothing about UDP
   */
  private isBehindOurNat ({ host }: Address): boolean {
    const { endpoint, guide } = this.components

    return guide.proxies.some(({ observed }) => observed?.host === host) && !endpoint.localAddresses().some(local => local.host === host)
  }

  private async answers (contact: Contact): Promise<boolean> {
    const { rpc, udp } = this.components.endpoint
    const route = udp.routeTo(contact.address)

    // with no ID, silence counts against no contact that we reach another way
    return route != null && rpc.request(NatEcho, { address: contact.address, route }, {}).then(({ from }) => from.id === contact.id, () => false)
  }
}
