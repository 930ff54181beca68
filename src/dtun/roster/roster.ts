import { TokenBucket, forEachLimited, sleep } from '../../base/index.ts'
import { UdpRoute } from '../../endpoint/internal.ts'
import { Ping } from '../../wire/index.ts'
import { RosterStore } from './store.ts'
import type { StoredClient } from './store.ts'
import type { Counters } from '../../base/index.ts'
import type { Endpoint, Log } from '../../endpoint/internal.ts'
import type { LeaseTable } from '../../lease/table.ts'
import type { NatFindings } from '../../nat/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { NodeId } from '../../wire/index.ts'
import type { Datastore } from 'interface-datastore'

/**
 * The rate keeps the answers from overflowing the socket. The width slows us down
 * when we are short of CPU, and leaves half of the endpoint's handshakes to others.
 */
const PACE = { perSecond: 1_000, burst: 32 }
const WIDTH = 512

/**
 * Clients that noticed the restart by themselves may crowd out the answers of others, so we go round again while that gains any
 */
const MAX_ROUNDS = 5

/**
 * If nobody at all answers, our own link may not be up yet, so we go round again for this long
 */
const LINK_WAIT = { total: 60_000, pause: 1_000 }

export interface RosterComponents {
  endpoint: Endpoint
  routing: Routing
  nat: NatFindings
  log: Log
  datastore: Datastore
  tables: Array<Pick<LeaseTable<unknown>, 'get' | 'onChange'>>
}

/**
 * Remembers who holds a lease here, and wakes them after a restart. An idle client would notice a crash only at its next
 * keep-alive, minutes later. But its NAT still lets us in, and a handshake tells a client of any release that we have begun afresh.
 */
export class Roster {
  private readonly components: RosterComponents
  private readonly signal: AbortSignal
  private readonly store: RosterStore
  private readonly counters: Counters<'woken' | 'returned' | 'silent'>

  constructor (components: RosterComponents) {
    const { endpoint, datastore } = this.components = components
    this.signal = endpoint.signal
    this.store = new RosterStore(endpoint, datastore)
    this.counters = endpoint.stats.counters('remembered_clients', 'Clients from before a restart: those that we woke, that came back by themselves, and that did not answer', ['woken', 'returned', 'silent'])
  }

  start (): void {
    const { endpoint: { channels }, tables } = this.components

    tables.forEach(table => table.onChange.on(id => { this.update(id) }, this.signal))
    channels.onPath.on(({ peer }) => {
      if (this.holdsLease(peer)) {
        this.update(peer)
      }
    }, this.signal)

    // it fails only when we stop
    this.wakeAll().catch(() => {})
  }

  async stop (): Promise<void> {
    await this.store.flush()
  }

  private holdsLease (id: NodeId): boolean {
    return this.components.tables.some(table => table.get(id) != null)
  }

  /**
   * A client of the web port is left out: it notices that its connection has ended
   */
  private update (id: NodeId): void {
    const route = this.holdsLease(id) ? this.components.endpoint.channels.get(id)?.path.route : undefined

    this.store.set(id, route instanceof UdpRoute ? route : undefined)
  }

  private async wakeAll (): Promise<void> {
    const { endpoint: { clock }, routing, log } = this.components
    const [clients] = await Promise.all([this.store.load(), routing.whenJoined()])
    const asleep = new Set(clients)
    const pace = new TokenBucket(PACE, clock.now())
    const giveUpAt = clock.now() + LINK_WAIT.total

    log('waking the %d clients that we had before the restart', clients.length)

    await this.wakeRound(asleep, pace)

    while (asleep.size > 0 && asleep.size === clients.length && clock.now() < giveUpAt) {
      await sleep(clock, LINK_WAIT.pause, this.signal)
      await this.wakeRound(asleep, pace)
    }

    for (let round = 1, before = clients.length; round < MAX_ROUNDS && asleep.size < before; round++) {
      before = asleep.size
      await this.wakeRound(asleep, pace)
    }

    this.signal.throwIfAborted()
    this.counters.silent += asleep.size

    // only now, so that a second restart in the meantime loses nobody
    clients.forEach(({ id }) => { this.update(id) })
  }

  private async wakeRound (asleep: Set<StoredClient>, pace: TokenBucket): Promise<void> {
    const { clock } = this.components.endpoint

    await forEachLimited([...asleep], WIDTH, async client => {
      await sleep(clock, pace.reserve(clock.now()), this.signal)
      const outcome = await this.wake(client).catch(() => undefined)

      if (outcome != null) {
        asleep.delete(client)
        this.counters[outcome]++
      }
    })
  }

  private async wake ({ id, address, socket, local }: StoredClient): Promise<'woken' | 'returned' | undefined> {
    const { endpoint: { udp, channels, rpc }, nat } = this.components
    const route = udp.listeningAt(socket)?.routeTo(address, local)

    if (this.holdsLease(id)) {
      return 'returned'
    }

    const answered = route != null && await channels.tryCandidate(id, route)
    const channel = channels.get(id)

    if (!answered || channel == null) {
      return undefined
    }

    nat.stillReachedFrom(address)

    // a request says that we serve, which puts us back in a table that has dropped us
    await rpc.request(Ping, channel, {})

    return 'woken'
  }
}
