import { raceSignal } from 'race-signal'
import { backOff, jitter, sleep, within } from '../../base/index.ts'
import { ProxyLookup } from '../../wire/index.ts'
import type { Channel, Endpoint, Log } from '../../endpoint/internal.ts'
import type { LeaseSet } from '../../lease/lease-set.ts'
import type { Guide } from '../../lookup/interface.ts'
import type { Contact, Family, NodeId, ValueOf } from '../../wire/index.ts'

/**
 * Enough for the proxy's lookup to wait out some dead nodes
 */
const LOOKUP_TIMEOUT = 8_000
const FAILOVER = 3_000
const BUSY = { first: 100, max: 2_000, patience: 20_000 }

export interface ProxyGuideComponents {
  endpoint: Endpoint
  leases: LeaseSet
  log: Log
}

/**
 * Has a proxy of ours do the walk of a lookup. That proxy then carries what we send to other nodes, since it knows where they are.
 */
export class ProxyGuide implements Pick<Guide, 'closest'> {
  private readonly components: ProxyGuideComponents
  private answered?: Channel

  constructor (components: ProxyGuideComponents) {
    this.components = components
  }

  /**
   * Our channels to our proxies, that to the one in use first. A release that grants no adaptive lease cannot guide us.
   */
  get proxies (): Channel[] {
    const channels = this.components.leases.held.flatMap(({ channel, adaptive }) => !adaptive || channel == null || channel.path.kind === 'relay' ? [] : [channel])

    return channels.sort((a, b) => Number(b === this.answered) - Number(a === this.answered))
  }

  /**
   * A confined node that has just lost its proxy gets a moment to take another
   */
  async ready (): Promise<void> {
    const { endpoint: { clock, confinement, signal }, leases } = this.components
    await leases.ready()

    if (confinement.active && leases.held.length === 0) {
      const granted = Promise.withResolvers<void>()
      const off = leases.onChange.on(granted.resolve)

      await within(clock, FAILOVER, granted.promise, signal).finally(off)
    }
  }

  async closest (target: NodeId, family: Family, count: number, signal?: AbortSignal): Promise<Contact[] | undefined> {
    const { endpoint: { id: self, bans }, log } = this.components
    await raceSignal(this.ready(), signal)

    for (const proxy of this.proxies) {
      const reply = await this.ask(proxy, { target, family, count }, signal).catch(() => undefined)
      signal?.throwIfAborted()

      if (reply?.status === 'found') {
        this.answered = proxy

        return reply.closest.contacts.filter(({ id }) => id !== self && !bans.has(id))
      }

      log('our proxy %p did not look up %k for us: %s', proxy.peer, target, reply?.status ?? 'it stayed silent')
    }
  }

  private async ask (proxy: Channel, question: ValueOf<typeof ProxyLookup.request.body>, signal?: AbortSignal): Promise<ValueOf<typeof ProxyLookup.reply.body>> {
    const { rpc, clock, random, signal: stopped } = this.components.endpoint
    const giveUpAt = clock.now() + BUSY.patience

    for (let refusals = 0; ; refusals++) {
      const { body } = await rpc.request(ProxyLookup, proxy, question, { timeout: LOOKUP_TIMEOUT, attempts: 6, signal })

      if (body.status !== 'busy' || clock.now() >= giveUpAt) {
        return body
      }

      await sleep(clock, jitter(random, backOff(BUSY, refusals), 0.5), stopped, signal)
    }
  }
}
