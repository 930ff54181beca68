import { Alarm, CapacityError, jitter } from '../base/index.ts'
import { KEEP_ALIVE, MAX_KEEP_ALIVE } from '../endpoint/internal.ts'
import { MAX_RETRY_AFTER } from '../wire/index.ts'
import type { Channel, Endpoint } from '../endpoint/internal.ts'
import type { Contact, Grant, LeaseClaim, LeaseReplyEnd } from '../wire/index.ts'

/**
 * However short a lifetime the other side names
 */
const MIN_RENEWAL = 1_000

export class LeaseRefusedError extends Error {
  static name = 'LeaseRefusedError'
  name = 'LeaseRefusedError'
}

export interface LeaseAnswer extends LeaseReplyEnd {
  readonly grant?: Grant
}

export interface LeaseTerms {
  /**
   * Asks for a lease, or to keep it
   */
  request(channel: Channel, claim: LeaseClaim): Promise<LeaseAnswer>
}

export interface LeaseEvents {
  isSpare(lease: Lease): boolean
  granted(lease: Lease): void
  ended(lease: Lease, reason: Error): void
}

/**
 * Our lease at one rendezvous or proxy: taken, kept open through our NAT, and renewed
 */
export class Lease {
  readonly contact: Contact

  /**
   * Set once the lease has been granted
   */
  channel?: Channel

  /**
   * The other side waits for our keep-alives, however rare, and helps us to learn how rare they may be
   */
  adaptive = false

  /**
   * The seconds that the other side asks us to wait, should it fall silent
   */
  retryAfter = 0
  private readonly endpoint: Endpoint
  private readonly terms: LeaseTerms
  private readonly events: LeaseEvents
  private readonly alarm: Alarm
  private release?: () => void
  private latest: Promise<void> = Promise.resolve()
  private pathSince?: number
  private queued = false
  private spare = false
  private ended = false

  constructor (endpoint: Endpoint, contact: Contact, terms: LeaseTerms, events: LeaseEvents) {
    this.endpoint = endpoint
    this.contact = contact
    this.terms = terms
    this.events = events
    this.alarm = new Alarm(endpoint.clock, () => { void this.renew() })
  }

  /**
   * Requests go one at a time, so that an older one cannot overtake a newer. It never rejects.
   */
  async renew (): Promise<void> {
    if (!this.queued) {
      this.queued = true
      this.latest = this.latest.then(async () => this.request()).catch((error: Error) => { this.fail(error) })
    }

    await this.latest
  }

  /**
   * The channel has a new path, or its old one back, and the other side may have restarted
   */
  handlePath (): void {
    this.pathSince = undefined
    void this.renew()
  }

  /**
   * Tells the other side if the lease has become spare, or has ceased to be
   */
  restate (): void {
    if (this.channel != null && this.spare !== this.events.isSpare(this)) {
      void this.renew()
    }
  }

  fail (reason: Error): void {
    if (!this.ended) {
      this.end()
      this.events.ended(this, reason)
    }
  }

  /**
   * The other side lets the lease expire
   */
  end (): void {
    this.ended = true
    this.alarm.clear()
    this.release?.()
  }

  private async request (): Promise<void> {
    const { channels, clock, random } = this.endpoint
    const { id, address } = this.contact
    this.queued = false

    if (this.ended) {
      return
    }

    const channel = await channels.connect(id, { hints: [address], discover: false })
    this.spare = this.events.isSpare(this)

    // only its traffic keeps open the channel by which a proxy relays a lease
    const longest = channel.path.kind === 'relay' ? KEEP_ALIVE : MAX_KEEP_ALIVE
    const keepAlive = Math.ceil(Math.min(channels.keepAliveOn(channel.path), longest) / 1000)
    const { grant, adaptive = false, retryAfter = this.retryAfter } = await this.terms.request(channel, { spare: this.spare, keepAlive })

    if (grant?.status !== 'accepted') {
      throw grant?.status === 'full' ? new CapacityError(`${id} is full`) : new LeaseRefusedError(`${id} does not serve`)
    }

    if (!this.ended) {
      const first = this.channel == null
      this.pathSince ??= clock.now()
      this.release?.()

      // a NAT may give its long time-out only to a flow that has gone on for a while, as Linux does
      this.release = channel.hold({ keepAlive: clock.now() - this.pathSince > KEEP_ALIVE ? longest : KEEP_ALIVE, repair: false })
      this.adaptive = adaptive
      this.retryAfter = Math.min(retryAfter, MAX_RETRY_AFTER)
      this.channel = channel
      this.alarm.set(clock.now() + Math.max(MIN_RENEWAL, jitter(random, 0.8 * grant.lifetime, 0.1)))

      if (first) {
        this.events.granted(this)
      }
    }
  }
}
