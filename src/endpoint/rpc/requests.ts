import { CapacityError, Hook } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { RequestTimeoutError } from '../errors.ts'
import { ExpiredRequests } from './expired.ts'
import { ATTEMPT_BITS, ATTEMPT_MASK, OutgoingRequest } from './outgoing.ts'
import { DEFAULT_REQUEST_TIMEOUT, RetransmitSchedule } from './retransmit.ts'
import type { Destination, MessageSource, Reply, RequestOptions } from './interface.ts'
import type { OutgoingRequestComponents, SentRequest } from './outgoing.ts'
import type { RoundTrips } from '../round-trips.ts'
import type { Waits } from './retransmit.ts'
import type { Counters, Timer } from '../../base/index.ts'
import type { Address, Exchange, NodeId, Reader } from '../../wire/index.ts'
import type { Channel } from '../channel/interface.ts'

const MAX_PENDING = 8192

/**
 * How often a paced request looks for a channel that would let it skip the queue
 */
const PACING_POLL = 100

export interface RequestsComponents extends OutgoingRequestComponents {
  roundTrips: RoundTrips
  requestTimeout: number
}

interface Pending {
  readonly outgoing: OutgoingRequest
  resolve(reply: Reply<unknown>): void
  reject(error: unknown): void
  abort(): void
  schedule?: RetransmitSchedule
  timer?: Timer

  /**
   * When the pacer lets it go
   */
  reservedFor?: number
}

/**
 * The requests that await a reply
 */
export class Requests {
  readonly onReply = new Hook<[from: MessageSource, rtt: number]>()
  readonly onSilence = new Hook<[id: NodeId, address: Address]>()
  private readonly components: RequestsComponents
  private readonly pending = new Map<number, Pending>()
  private readonly expired = new ExpiredRequests()

  /**
   * Whoever shortens the time-out wants to fail early, however slow the link
   */
  private readonly hardLimit: number
  private readonly counters: Counters<'sent' | 'retried' | 'answered' | 'timed_out' | 'answered_late'>

  constructor (components: RequestsComponents) {
    const { stats, signal } = components.context
    this.components = components
    this.hardLimit = components.requestTimeout < DEFAULT_REQUEST_TIMEOUT ? components.requestTimeout : Infinity
    this.counters = stats.counters('requests', 'Requests that we made', ['sent', 'retried', 'answered', 'timed_out', 'answered_late'])
    signal.addEventListener('abort', () => {
      this.pending.forEach(request => { this.fail(request, signal.reason) })
    })
  }

  get count (): number {
    return this.pending.size
  }

  async request<Request, Response> (exchange: Exchange<Request, Response>, to: Destination | Channel, body: Request, options: RequestOptions = {}): Promise<Reply<Response>> {
    this.components.context.signal.throwIfAborted()
    options.signal?.throwIfAborted()

    if (this.pending.size >= MAX_PENDING) {
      throw new CapacityError(`${MAX_PENDING} requests already await a reply`)
    }

    return new Promise<Reply<unknown>>((resolve, reject) => {
      const request: Pending = {
        outgoing: new OutgoingRequest(this.components, this.newKey(), exchange, to, body, options),
        resolve,
        reject,
        abort: () => { this.fail(request, options.signal?.reason) }
      }

      this.pending.set(request.outgoing.key, request)
      options.signal?.addEventListener('abort', request.abort)
      this.counters.sent++
      this.advance(request)
    }) as Promise<Reply<Response>>
  }

  notify<Request> (exchange: Exchange<Request, unknown>, to: Destination | Channel, body: Request): void {
    const outgoing = new OutgoingRequest(this.components, this.newKey(), exchange, to, body, {})
    outgoing.send(0, outgoing.firstChannel())
  }

  /**
   * Whether a signed packet claims to be a reply that we wait for, and so is ours to pay for
   */
  expects (code: number, nonce: number): boolean {
    const sent = this.sentWith(nonce)

    return sent?.replyCode === code && sent.freeChecks-- > 0
  }

  /**
   * Tells whether the message was a reply that we wait for. Throws if its body is malformed.
   */
  handleReply (code: number, nonce: number, body: Reader, sender: MessageSource): boolean {
    const sent = this.sentWith(nonce)
    const sentAt = sent?.sentAt[nonce & ATTEMPT_MASK]

    if (sent?.replyCode !== code || sentAt == null || (sent.to.id ?? sender.id) !== sender.id) {
      return false
    }

    const { clock, log } = this.components.context
    const request = this.pending.get(nonce >>> ATTEMPT_BITS)
    const rtt = clock.now() - sentAt

    // the nonce proves the address that we asked, whichever the reply came from
    const from: MessageSource = sent.channelOnly ? sender : { ...sender, address: sent.to.address, arrivedBy: sent.sentBy ?? sender.arrivedBy, fresh: true, verified: true }

    if (request == null) {
      this.expired.delete(nonce >>> ATTEMPT_BITS)
      this.counters.answered_late++
      log('%a answered after %d ms, when we had given up', from.address, rtt)
    } else {
      request.resolve({ body: request.outgoing.exchange.reply.body.read(body), from, rtt })
      this.settle(request)
      this.counters.answered++
    }

    this.learn(sent, from, rtt)

    return true
  }

  private sentWith (nonce: number): SentRequest | undefined {
    const key = nonce >>> ATTEMPT_BITS

    return this.pending.get(key)?.outgoing.sent ?? this.expired.get(key, this.components.context.clock.now())
  }

  private learn ({ measures, channelOnly }: SentRequest, from: MessageSource, rtt: number): void {
    const { amplification, roundTrips, envelopes } = this.components

    // what a confined node sends signed always goes by its proxy
    if (measures && (from.arrivedBy !== 'relay' || from.channel == null)) {
      roundTrips.add(from.id, rtt)
    }

    if (!channelOnly && from.channel == null && from.arrivedBy === 'udp') {
      amplification.prove(from.address, from.id)

      if (from.extensions) {
        envelopes.answered(from.id, from.address)
      }
    }

    this.onReply.emit(from, rtt)
  }

  private newKey (): number {
    let key: number

    do {
      key = this.components.context.random.uint32() >>> ATTEMPT_BITS
    } while (this.pending.has(key))

    return key
  }

  private advance (request: Pending): void {
    const { clock } = this.components.context

    try {
      const wakeAt = request.schedule == null ? this.start(request, clock.now()) : this.retry(request, request.schedule, clock.now())

      if (this.pending.get(request.outgoing.key) === request) {
        // after a stall of our own, the reply may be waiting in the socket
        request.timer = clock.after(Math.max(0, wakeAt - clock.now()), () => {
          request.timer = clock.defer(() => { this.advance(request) })
        })
      }
    } catch (error) {
      this.fail(request, error)
    }
  }

  private start (request: Pending, now: number): number {
    const { pacer } = this.components
    const { to, options } = request.outgoing
    const channel = request.outgoing.firstChannel()

    if (channel == null) {
      request.reservedFor ??= now + pacer.reserve(to.address, options.v0)

      if (request.reservedFor > now) {
        return Math.min(request.reservedFor, now + PACING_POLL)
      }
    } else if (request.reservedFor != null) {
      pacer.cancel(to.address)
    }

    if (!request.outgoing.send(0, channel) && options.induced === true) {
      throw new CapacityError(`${formatAddress(to.address)} has not sent enough to be asked anything`)
    }

    request.schedule = new RetransmitSchedule(now, this.waitsFor(request.outgoing), options)

    return request.schedule.wakeAt
  }

  private waitsFor ({ to, channel }: OutgoingRequest): Waits {
    const { roundTrips, requestTimeout } = this.components
    const path = channel?.path.rtt ?? 0

    return {
      // a peer that is always slow is still slow to a lookup, which has others to ask
      slow: Math.min(Math.max(roundTrips.overdueAfter(to.id), 1.25 * path), Math.max(DEFAULT_REQUEST_TIMEOUT / 3, 1.25 * roundTrips.slowLink)),
      timeout: Math.max(roundTrips.timeoutFor(to.id), 1.25 * path),
      limit: Math.min(Math.max(requestTimeout, 4 * roundTrips.slowTo(to.id, path)), this.hardLimit)
    }
  }

  /**
   * The link may have turned out slow, or fallen silent, since the request left
   */
  private graceFor ({ to, channel, options }: OutgoingRequest, { startedAt }: RetransmitSchedule): number {
    const { roundTrips } = this.components
    const rtt = roundTrips.slowTo(to.id, channel?.path.rtt)

    return options.timeout == null
      ? Math.min(Math.max(startedAt + 2 * rtt, roundTrips.patientUntil(options.sole === true ? to.id : undefined)), startedAt + this.hardLimit)
      : startedAt + options.timeout + rtt
  }

  private retry (request: Pending, schedule: RetransmitSchedule, now: number): number {
    const { context, roundTrips } = this.components
    const { key, sent, exchange, to, options, channel } = request.outgoing
    const { slow, resend, expired } = schedule.poll(now, this.graceFor(request.outgoing, schedule))

    if (expired || channel?.closed === true) {
      this.counters.timed_out++
      this.expired.add(key, sent, now)
      context.log.trace('%a did not answer %s', to.address, exchange.request.name)
      this.fail(request, new RequestTimeoutError(`${formatAddress(to.address)} did not answer ${exchange.request.name}`))

      if (to.id != null && channel == null) {
        roundTrips.timedOut(to.id)
        this.onSilence.emit(to.id, to.address)
      }
    } else if (resend) {
      this.counters.retried++
      request.outgoing.resend(schedule.resent)
    }

    if (slow && to.id != null) {
      roundTrips.overdue(to.id)
    }

    if (slow) {
      options.onSlow?.()
    }

    return schedule.wakeAt
  }

  private fail (request: Pending, error: unknown): void {
    const { context, pacer } = this.components

    // one that never left must not hold up those that come after it
    if (request.schedule == null && (request.reservedFor ?? -Infinity) > context.clock.now()) {
      pacer.cancel(request.outgoing.to.address)
    }

    this.settle(request)
    request.reject(error)
  }

  private settle (request: Pending): void {
    this.pending.delete(request.outgoing.key)
    request.timer?.cancel()
    request.outgoing.options.signal?.removeEventListener('abort', request.abort)
  }
}
