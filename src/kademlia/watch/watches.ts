import { raceSignal } from 'race-signal'
import { CapacityError, KeyedBuckets, Semaphore } from '../../base/index.ts'
import { WatchPush } from '../../wire/index.ts'
import { ForgedRecordError, isGenuine } from '../client/checks.ts'
import { SPACE, fromWire, keyIdOf } from '../record.ts'
import { KeyWatch } from './key-watch.ts'
import type { KeyWatchComponents } from './key-watch.ts'
import type { KeyView } from './view.ts'
import type { MessageSource } from '../../endpoint/internal.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { NodeId, Push } from '../../wire/index.ts'
import type { WatchOptions } from '../interface.ts'
import type { Verifier } from '../record.ts'

const MAX_WATCHED_KEYS = 1024

/**
 * The new records from one holder whose signatures we check. Beyond that its pushes only call for a read.
 */
const PUSH_RATE = { perSecond: 100, burst: 1024 }

export interface WatchesComponents extends Omit<KeyWatchComponents, 'reads' | 'polling'> {
  routing: Routing
  verifier: Verifier
}

/**
 * This node's watches: one for each key, however many callers share it
 */
export class Watches {
  readonly byKeyId = new Map<NodeId, KeyWatch>()
  readonly polling = new Set<KeyWatch>()
  private readonly components: WatchesComponents & KeyWatchComponents
  private readonly pushRates = new KeyedBuckets(PUSH_RATE)

  constructor (components: WatchesComponents) {
    const { endpoint: { rpc, channels, monitor, confinement }, routing, store, settings, signal } = components
    const forEach = (act: (watch: KeyWatch) => void): void => { this.byKeyId.forEach(act) }
    const startAfresh = (): void => {
      forEach(watch => {
        watch.holders.startAfresh()
        watch.readSoon()
      })
    }

    // apart from the queue of calls, so that a burst of puts does not leave watches stale
    this.components = { ...components, polling: this.polling, reads: new Semaphore('reads for watches', settings.concurrency, Infinity) }

    rpc.handle(WatchPush, (push, from) => this.handlePush(push, from))
    store.onStored.on(record => { this.byKeyId.get(record.keyId)?.handleStored(record) }, signal)
    store.onEnded.on(keyId => { this.byKeyId.get(keyId)?.readSoon() }, signal)
    channels.onClose.on(({ peer }) => { forEach(({ holders }) => { holders.grantedBy(peer)?.fail(new Error('its channel closed')) }) }, signal)
    channels.onPath.on(({ peer }) => { forEach(({ holders }) => { holders.grantedBy(peer)?.handlePath() }) }, signal)
    routing.onContact.on(({ id }) => { forEach(watch => { watch.handleContact(id) }) }, signal)

    for (const hook of [routing.onJoin, monitor.onChange, confinement.onChange]) {
      hook.on(startAfresh, signal)
    }
  }

  /**
   * Gives a key's view after a first read, and again whenever it may have changed since the caller last asked. An abort or a stop ends it.
   */
  async * watch (key: Uint8Array, { signal, firstClaim }: Pick<WatchOptions, 'signal' | 'firstClaim'>): AsyncGenerator<KeyView> {
    const { routing, signal: stopped } = this.components
    const signals = [signal, stopped]

    if (signals.some(signal => signal?.aborted)) {
      return
    }

    const keyId = keyIdOf(SPACE.user, key)
    const watch = this.join(keyId, key)
    const ended = new AbortController()
    let changed = Promise.withResolvers<void>()

    // not left to `finally`, which a caller that has stopped asking would never reach
    const end = (): void => {
      if (!ended.signal.aborted) {
        ended.abort()
        signals.forEach(signal => signal?.removeEventListener('abort', end))
        this.leave(keyId, watch)
      }
    }

    signals.forEach(signal => signal?.addEventListener('abort', end))

    try {
      await raceSignal(routing.whenJoined(), ended.signal)
      await raceSignal(watch.refresh(), ended.signal)
      watch.established = true
      watch.onChange.on(() => { changed.resolve() }, ended.signal)

      while (!ended.signal.aborted) {
        changed = Promise.withResolvers()

        if (firstClaim === true && watch.view.claimInDoubt) {
          watch.readSoon()
        } else if (!watch.stale) {
          yield watch.view
        }

        await raceSignal(changed.promise, ended.signal)
      }
    } catch (error) {
      if (!ended.signal.aborted) {
        throw error
      }
    } finally {
      end()
    }
  }

  private join (keyId: NodeId, key: Uint8Array): KeyWatch {
    if (!this.byKeyId.has(keyId) && this.byKeyId.size >= MAX_WATCHED_KEYS) {
      this.components.counters.watchesRefused++
      throw new CapacityError(`${MAX_WATCHED_KEYS} keys are watched already; end a watch first`)
    }

    const watch = this.byKeyId.get(keyId) ?? new KeyWatch(this.components, key)
    this.byKeyId.set(keyId, watch)
    watch.users++

    return watch
  }

  private leave (keyId: NodeId, watch: KeyWatch): void {
    if (--watch.users === 0) {
      this.byKeyId.delete(keyId)
      watch.close()
    }
  }

  private handlePush (push: Push, from: MessageSource): boolean {
    const { components } = this
    const watch = this.byKeyId.get(push.keyId)
    const holder = watch?.holders.get(from.id)

    if (watch == null || holder?.lease == null) {
      return false
    }

    const records = push.records.map(fromWire).filter(record => !watch.view.has(record))
    const affordable = this.pushRates.take(from.id, components.endpoint.clock.now(), records.length)

    if (affordable && !records.every(record => record.keyId === push.keyId && isGenuine(components, record, from))) {
      holder.lease.fail(new ForgedRecordError('it pushed a record that is forged, or under another key'))

      return false
    }

    components.counters.pushesTaken++
    watch.handlePush(holder, push, affordable ? records : undefined)

    return true
  }
}
