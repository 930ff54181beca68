import { RecentMap, sleep } from '../../base/index.ts'
import { MAX_BODY_LENGTH, PUSH_OVERHEAD, WatchPush, recordLength } from '../../wire/index.ts'
import { detach } from '../context.ts'
import type { Alarm, Semaphore } from '../../base/index.ts'
import type { Channel } from '../../endpoint/internal.ts'
import type { NodeId, Push } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord } from '../record.ts'
import type { Held } from '../store/held.ts'

/**
 * The pause after a push, in which further changes gather, and after one that went unanswered
 */
const PAUSE = { answered: 20, unanswered: 1_000 }

/**
 * Records that wait for a push: for one lease, and in all. A watcher that misses some is sent a digest instead.
 */
const MAX_QUEUED = { perLease: 32, total: 4096 }
const ROOM = MAX_BODY_LENGTH - PUSH_OVERHEAD

export interface Watcher {
  readonly channel: Channel
  readonly origin?: string
  readonly leases: Map<NodeId, WatchLease>
  readonly pushes: Semaphore
  release(): void
}

export interface WatchedKey {
  readonly id: NodeId
  readonly leases: Set<WatchLease>

  /**
   * When the next of its values ends, as a date, and the alarm for that
   */
  endsAt: number
  readonly expiry: Alarm
  summed?: { of?: readonly Held[], digest: string }
}

export interface WatchLease {
  readonly watcher: Watcher
  readonly key: WatchedKey
  expiresAt: number

  /**
   * The IDs of the records to push
   */
  readonly queue: string[]

  /**
   * There has been a change that `queue` does not tell
   */
  untold: boolean
  closer: boolean
  pushing: boolean
}

export interface PushedLeases {
  has(lease: WatchLease): boolean
  remove(lease?: WatchLease): void
  digest(key: WatchedKey): string
}

export function fitsPush (record: SignedRecord): boolean {
  return recordLength(record) <= ROOM
}

/**
 * Gathers the changes that each lease has yet to hear of, and sends them
 */
export class WatchPusher {
  private readonly components: KademliaContext
  private readonly leases: PushedLeases
  private readonly queued = new RecentMap<string, SignedRecord>(MAX_QUEUED.total)

  constructor (components: KademliaContext, leases: PushedLeases) {
    this.components = components
    this.leases = leases
  }

  /**
   * `untold` says that the key has changed in a way that `record` does not tell
   */
  tell (key: WatchedKey, record: SignedRecord | undefined, untold: boolean): void {
    if (record != null) {
      this.queued.set(record.id, record)
    }

    for (const lease of key.leases) {
      const full = lease.queue.length >= MAX_QUEUED.perLease

      lease.queue.push(...record == null || full ? [] : [record.id])
      lease.untold ||= untold || full
      this.push(lease)
    }
  }

  /**
   * Pushes to one lease go one at a time, until there is nothing more to tell
   */
  push (lease: WatchLease): void {
    const { endpoint: { clock }, signal } = this.components

    if (lease.pushing || !this.leases.has(lease) || !(lease.queue.length > 0 || lease.untold || lease.closer)) {
      return
    }

    lease.pushing = true
    detach(this.components, lease.watcher.pushes.run(async () => this.send(lease)).then(async pause => {
      await sleep(clock, pause, signal)
      lease.pushing = false
      this.push(lease)
    }))
  }

  /**
   * Resolves with the pause before the next
   */
  private async send (lease: WatchLease): Promise<number> {
    const { endpoint: { rpc }, counters, log } = this.components
    const { channel } = lease.watcher

    if (!this.leases.has(lease)) {
      return 0
    }

    const push = this.nextPush(lease)
    counters.pushesSent++

    try {
      const { body: wanted } = await rpc.request(WatchPush, channel, push)
      this.leases.remove(wanted ? undefined : lease)

      return PAUSE.answered
    } catch (error) {
      log('could not push a change of %k to %p: %e', push.keyId, channel.peer, error)
      lease.untold = true
      lease.closer ||= push.closer

      return PAUSE.unanswered
    }
  }

  private nextPush (lease: WatchLease): Push {
    const { key, queue, closer } = lease
    const records: SignedRecord[] = []

    for (let room = ROOM; queue.length > 0; queue.shift()) {
      const record = this.queued.get(queue[0])

      if (record == null) {
        lease.untold = true
      } else if ((room -= recordLength(record)) < 0) {
        break
      } else {
        records.push(record)
      }
    }

    // a digest that counted records still to come would cost the watcher a read
    const digest = lease.untold && (queue.length === 0 || queue.length > MAX_QUEUED.perLease / 2) ? this.leases.digest(key) : undefined
    lease.untold &&= digest == null
    lease.closer = false

    return { keyId: key.id, records, digest, closer }
  }
}
