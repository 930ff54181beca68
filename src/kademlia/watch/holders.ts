import { TokenBucket, UNWANTED, backOff } from '../../base/index.ts'
import { Lease } from '../../lease/lease.ts'
import { Unwatch, Watch, compareDistance } from '../../wire/index.ts'
import { majority } from '../closest.ts'
import type { Channel } from '../../endpoint/internal.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'

/**
 * With this many leases, one holder may lie and another miss a put
 */
const ENOUGH_LEASES = 3

/**
 * How long to wait before asking again a holder that gave no lease
 */
const RETRY = { first: 1_000, max: 10 * 60_000 }

/**
 * The reads that one holder may call for in vain
 */
const FALSE_ALARMS = { perSecond: 1 / 15, burst: 4 }

export interface WatchedHolder {
  readonly id: NodeId
  readonly falseAlarms: TokenBucket
  lease?: Lease

  /**
   * Ends the lease, at both ends
   */
  release?(): void
  failures: number
  retryAt: number

  /**
   * What it last said that its values come to
   */
  digest?: string

  /**
   * A read is due on its word: for certain, or unless our values come to its `digest` by then
   */
  alarm?: 'certain' | 'digest'

  /**
   * Its word counts again from then on
   */
  heededFrom: number
}

/**
 * The nodes closest to one watched key, our leases there, and the reads that they call for
 */
export class WatchedHolders {
  private readonly components: KademliaContext
  private readonly keyId: NodeId
  private readonly onChange: () => void
  private readonly holders = new Map<NodeId, WatchedHolder>()

  constructor (components: KademliaContext, keyId: NodeId, onChange: () => void) {
    this.components = components
    this.keyId = keyId
    this.onChange = onChange
  }

  get granted (): Lease[] {
    return [...this.holders.values()].flatMap(({ lease }) => lease?.channel == null ? [] : lease)
  }

  /**
   * Whether pushes can be relied on
   */
  get suffice (): boolean {
    return this.granted.length >= Math.min(ENOUGH_LEASES, majority(this.holders.size), this.holders.size)
  }

  get (id: NodeId): WatchedHolder | undefined {
    return this.holders.get(id)
  }

  grantedBy (id: NodeId): Lease | undefined {
    const lease = this.holders.get(id)?.lease

    return lease?.channel == null ? undefined : lease
  }

  /**
   * Whether this node would be one of them
   */
  lacks (id: NodeId): boolean {
    const ids = [...this.holders.keys()]

    return !this.holders.has(id) && (ids.length < this.components.settings.replicas || ids.some(other => compareDistance(this.keyId, id, other) < 0))
  }

  /**
   * Moves the leases to the closest nodes that a read has found. A holder that only missed that read keeps its place.
   */
  follow (found: Contact[]): void {
    const { endpoint: { clock }, settings } = this.components
    const contacts = new Map([...this.granted.map(({ contact }) => contact), ...found].map(contact => [contact.id, contact]))
    const closest = [...contacts.values()].sort((a, b) => compareDistance(this.keyId, a.id, b.id)).slice(0, settings.replicas)

    this.keepOnly(closest)

    for (const contact of closest) {
      const holder = this.holders.get(contact.id) ?? { id: contact.id, falseAlarms: new TokenBucket(FALSE_ALARMS, clock.now()), failures: 0, retryAt: 0, heededFrom: 0 }
      this.holders.set(contact.id, holder)

      if (holder.lease == null && holder.retryAt <= clock.now()) {
        this.take(holder, contact)
      }
    }
  }

  keepOnly (contacts: Contact[]): void {
    for (const [id, holder] of this.holders) {
      if (!contacts.some(contact => contact.id === id)) {
        holder.release?.()
        this.holders.delete(id)
      }
    }
  }

  /**
   * On another network, those who failed us deserve a new try. After a sleep, our leases may have expired.
   */
  startAfresh (): void {
    for (const holder of this.holders.values()) {
      holder.failures = holder.retryAt = 0
      void holder.lease?.renew()
    }
  }

  /**
   * Those whose word calls for a read, given what our own values come to
   */
  alarmed (digest: () => string): WatchedHolder[] {
    return [...this.holders.values()].filter(holder => {
      if (holder.alarm === 'digest' && holder.digest === digest()) {
        holder.alarm = undefined
      }

      return holder.alarm != null
    })
  }

  private take (holder: WatchedHolder, contact: Contact): void {
    const { keyId, components: { endpoint, log } } = this
    const ended = new AbortController()
    let asked: Channel | undefined

    const lease = holder.lease = new Lease(endpoint, contact, {
      request: async channel => {
        ended.signal.throwIfAborted()
        asked = channel
        const { body: { grant, digest } } = await endpoint.rpc.request(Watch, channel, keyId, { signal: ended.signal })

        // a holder that has long differed from the others is no news
        if (grant.status === 'accepted' && digest !== holder.digest) {
          holder.digest = digest
          holder.alarm ??= 'digest'
          this.onChange()
        }

        return { grant }
      }
    }, {
      isSpare: () => false,
      granted: () => {
        log('%p at %a will push the changes of %k', contact.id, contact.address, keyId)
        holder.failures = 0
        this.onChange()
      },
      ended: ({ channel }, reason) => {
        log('we have no lease on %k at %p: %e', keyId, contact.id, reason)
        ended.abort(UNWANTED)
        holder.lease = holder.release = undefined
        holder.retryAt = endpoint.clock.now() + (channel == null ? backOff(RETRY, holder.failures++) : 0)

        // another node may have taken its place
        holder.alarm = channel == null ? holder.alarm : 'certain'
        this.onChange()
      }
    })

    holder.release = () => {
      lease.end()
      ended.abort(UNWANTED)

      // if this is lost, the next push or the lease's expiry does the same
      if (asked?.closed === false) {
        endpoint.rpc.request(Unwatch, asked, keyId, { attempts: 1 }).catch(() => {})
      }
    }

    void lease.renew()
  }
}
