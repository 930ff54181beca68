import { Alarm, Semaphore, Tally } from '../../base/index.ts'
import { Unwatch, Watch, compareDistance, originOf, scopeOf } from '../../wire/index.ts'
import { digestOfValues } from '../client/checks.ts'
import { WatchPusher, fitsPush } from './watch-pusher.ts'
import type { WatchLease, WatchedKey, Watcher } from './watch-pusher.ts'
import type { Channel } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Grant, NodeId } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord } from '../record.ts'
import type { Held } from '../store/held.ts'
import type { RecordStore } from '../store/store.ts'

const LIFETIME = 60_000

/**
 * Caps on leases, and on the nodes that hold them, each of which keeps a channel open
 */
const WATCH_CAPS = { perKey: 256, perKeyAndOrigin: 64, perWatcher: 1024, perOrigin: 2048, watchers: 1024, watchersPerOrigin: 128 }

const PUSHES_PER_WATCHER = 4

export interface WatchServerComponents extends KademliaContext {
  routing: Routing
  store: RecordStore
}

/**
 * Grants leases on keys, and notices each change that their watchers should hear of. A lease is tied to its watcher's
 * channel, so pushes go only to an address that has proven itself, and nobody else can take or end it.
 */
class WatchServer {
  /**
   * In the order in which they expire
   */
  readonly leases = new Set<WatchLease>()
  readonly watchers = new Map<NodeId, Watcher>()
  private readonly components: WatchServerComponents
  private readonly keys = new Map<NodeId, WatchedKey>()
  private readonly leasesByOrigin = new Tally<string | undefined>()
  private readonly watchersByOrigin = new Tally<string | undefined>()
  private readonly pusher: WatchPusher
  private readonly alarm: Alarm

  constructor (components: WatchServerComponents) {
    const { endpoint: { id, rpc, clock, channels, monitor }, routing, store, signal } = this.components = components
    this.alarm = new Alarm(clock, () => { this.expire() }, signal)
    this.pusher = new WatchPusher(components, { has: lease => this.leases.has(lease), remove: lease => { this.remove(lease) }, digest: key => this.digest(key) })

    rpc.handle(Watch, (keyId, { channel }) => {
      const status = channel == null ? 'refused' : this.admit(keyId, channel)
      const key = status === 'accepted' ? this.keys.get(keyId) : undefined

      return { grant: { status, lifetime: key == null ? 0 : LIFETIME }, digest: key == null ? digestOfValues([]) : this.digest(key) }
    })
    rpc.handle(Unwatch, (keyId, from) => {
      this.remove(this.watchers.get(from.id)?.leases.get(keyId))

      return {}
    })

    store.onStored.on(record => { this.review(record.keyId, record) }, signal)
    store.onEnded.on(keyId => { this.review(keyId, 'ended') }, signal)
    monitor.onClockStep.on(() => { this.keys.forEach(key => { this.review(key.id, 'ended') }) }, signal)
    channels.onClose.on(({ peer }) => { this.watchers.get(peer)?.leases.forEach(lease => { this.remove(lease) }) }, signal)
    signal.addEventListener('abort', () => { this.leases.forEach(lease => { this.remove(lease) }) })

    routing.onContact.on(contact => {
      for (const key of this.keys.values()) {
        for (const lease of compareDistance(key.id, contact.id, id) < 0 ? key.leases : []) {
          lease.closer = true
          this.pusher.push(lease)
        }
      }
    }, signal)
  }

  private admit (keyId: NodeId, channel: Channel): Grant['status'] {
    const { endpoint: { clock, reachability }, counters, log } = this.components
    const held = this.watchers.get(channel.peer)?.leases.get(keyId)

    if (!reachability.serves(channel.path.address)) {
      this.remove(held)

      return 'refused'
    }

    const cap = held == null ? this.capReached(keyId, channel) : undefined

    if (cap != null) {
      counters.leasesRefused++
      log('refused %p a lease on %k, at the cap %s', channel.peer, keyId, cap)

      return 'full'
    }

    const lease = held ?? this.add(keyId, channel)
    lease.expiresAt = clock.now() + LIFETIME
    this.leases.delete(lease)
    this.leases.add(lease)
    this.alarm.advance(lease.expiresAt)
    this.review(keyId)

    return 'accepted'
  }

  /**
   * What a watcher is counted by. A proxy can claim any address, so it answers for all that it relays. Loopback is exempt.
   */
  private originOf ({ path: { via, address: { host } } }: Channel): string | undefined {
    const proxy = via == null ? undefined : this.components.endpoint.channels.get(via)

    if (via != null) {
      return proxy == null || proxy.path.via != null ? via : this.originOf(proxy)
    }

    return scopeOf(host) === 'loopback' ? undefined : originOf(host)
  }

  private capReached (keyId: NodeId, channel: Channel): string | undefined {
    const watcher = this.watchers.get(channel.peer)
    const origin = watcher == null ? this.originOf(channel) : watcher.origin
    const others = [...this.keys.get(keyId)?.leases ?? []]
    const counts: Partial<typeof WATCH_CAPS> = {
      perKey: others.length,
      ...watcher == null ? { watchers: this.watchers.size } : { perWatcher: watcher.leases.size },
      ...origin != null && {
        perKeyAndOrigin: others.filter(other => other.watcher.origin === origin).length,
        perOrigin: this.leasesByOrigin.get(origin),
        watchersPerOrigin: watcher == null ? this.watchersByOrigin.get(origin) : 0
      }
    }

    return this.leases.size >= this.components.settings.maxWatchLeases
      ? 'maxWatchLeases'
      : Object.entries(WATCH_CAPS).find(([name, cap]) => (counts[name as keyof typeof counts] ?? 0) >= cap)?.[0]
  }

  private add (keyId: NodeId, channel: Channel): WatchLease {
    const watcher = this.watchers.get(channel.peer) ?? {
      channel,
      origin: this.originOf(channel),
      leases: new Map(),
      pushes: new Semaphore('pushes', PUSHES_PER_WATCHER, Infinity),

      // renewals show that the watcher is there, and it keeps its own NAT open
      release: channel.hold({ keepAlive: 2 * LIFETIME, repair: false })
    }
    const key = this.keys.get(keyId) ?? { id: keyId, leases: new Set(), endsAt: Infinity, expiry: new Alarm(this.components.endpoint.clock, () => { this.review(keyId) }) }
    const lease = { watcher, key, expiresAt: 0, queue: [], untold: false, closer: false, pushing: false }

    this.watchersByOrigin.add(watcher.origin, Number(watcher.leases.size === 0))
    this.leasesByOrigin.add(watcher.origin, 1)
    this.watchers.set(channel.peer, watcher)
    this.keys.set(keyId, key)
    watcher.leases.set(keyId, lease)
    key.leases.add(lease)

    return lease
  }

  private remove (lease?: WatchLease): void {
    if (lease == null || !this.leases.delete(lease)) {
      return
    }

    const { watcher, key } = lease
    this.leasesByOrigin.add(watcher.origin, -1)
    watcher.leases.delete(key.id)
    key.leases.delete(lease)

    if (watcher.leases.size === 0) {
      this.watchersByOrigin.add(watcher.origin, -1)
      this.watchers.delete(watcher.channel.peer)
      watcher.release()
    }

    if (key.leases.size === 0) {
      this.keys.delete(key.id)
      key.expiry.clear()
    }
  }

  private expire (): void {
    for (const lease of this.leases) {
      if (lease.expiresAt > this.components.endpoint.clock.now()) {
        this.alarm.set(lease.expiresAt)
        return
      }

      this.remove(lease)
    }
  }

  private values ({ id }: WatchedKey, date = this.components.endpoint.clock.date()): Held[] {
    return this.components.store.index.byKeyId.of(id).filter(({ kind, until }) => kind !== 'tombstone' && until > date)
  }

  /**
   * Worked out once for all watchers: the index replaces a key's list at each change
   */
  private digest (key: WatchedKey): string {
    const of = this.components.store.index.byKeyId.get(key.id)

    if (key.summed == null || key.summed.of !== of) {
      key.summed = { of, digest: digestOfValues(this.values(key)) }
    }

    return key.summed.digest
  }

  /**
   * Tells a key's watchers of this change, and of any value whose time has come since the last review
   */
  private review (keyId: NodeId, change?: SignedRecord | 'ended'): void {
    const { clock } = this.components.endpoint
    const key = this.keys.get(keyId)

    if (key == null) {
      return
    }

    const date = clock.date()
    const record = typeof change === 'object' && fitsPush(change) ? change : undefined
    const untold = key.endsAt <= date || change !== record

    key.endsAt = Math.min(...this.values(key, date).map(({ until }) => until))
    key.expiry.set(clock.now() + key.endsAt - date + 1)

    if (untold) {
      key.summed = undefined
    }

    if (untold || record != null) {
      this.pusher.tell(key, record, untold)
    }
  }
}

export type WatchLoad = () => { watchers: number, watchLeases: number }

export function serveWatchers (components: WatchServerComponents): WatchLoad {
  const { watchers, leases } = new WatchServer(components)

  return () => ({ watchers: watchers.size, watchLeases: leases.size })
}
