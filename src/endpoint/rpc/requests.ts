import { CapacityError, Hook } from '../../base/index.ts'
import { decode, formatAddress } from '../../wire/index.ts'
import { RequestTimeoutError } from '../errors.ts'
import { ATTEMPT_BITS, ATTEMPT_MASK, OutgoingRequest } from './outgoing.ts'
import { RetransmitSchedule } from './retransmit.ts'
import type { Destination, MessageSource, Reply, RequestOptions } from './interface.ts'
import type { OutgoingRequestComponents } from './outgoing.ts'
import type { RoundTrips } from './round-trips.ts'
import type { Counters, Timer } from '../../base/index.ts'
import type { Address, Exchange, NodeId } from '../../wire/index.ts'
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

  /**
   * How many more signed packets with this nonce may skip the rate limit
   */
  freeChecks: number
}

/**
 * The requests that await a reply
 */
export class Requests {
  readonly onReply = new Hook<[from: MessageSource, rtt: number]>()
  readonly onSilence = new Hook<[id: NodeId, address: Address]>()
  private readonly components: RequestsComponents
  private readonly pending = new Map<number, Pending>()
  private readonly counters: Counters<'sent' | 'retried' | 'answered' | 'timed_out'>

  constructor (components: RequestsComponents) {
    const { stats, signal } = components.context
    this.components = components
    this.counters = stats.counters('requests', 'Requests that we made', ['sent', 'retried', 'answered', 'timed_out'])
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
        abort: () => { this.fail(request, options.signal?.reason) },
        freeChecks: ATTEMPT_MASK + 1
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
    const request = this.pending.get(nonce >>> ATTEMPT_BITS)

    return request?.outgoing.exchange.reply.code === code && request.freeChecks-- > 0
  }

  /**
   * Tells whether the message was a reply that we wait for. Throws if its body is malformed.
   */
  handleReply (code: number, nonce: number, bytes: Uint8Array, sender: MessageSource): boolean {
    const { context, amplification, roundTrips, envelopes } = this.components
    const request = this.pending.get(nonce >>> ATTEMPT_BITS)
    const sentAt = request?.outgoing.sentAt[nonce & ATTEMPT_MASK]

    if (request?.outgoing.exchange.reply.code !== code || sentAt == null || (request.outgoing.to.id ?? sender.id) !== sender.id) {
      return false
    }

    const { exchange, to, options, channel, sentBy = sender.arrivedBy } = request.outgoing
    const body = decode(exchange.reply.body, bytes)
    const rtt = context.clock.now() - sentAt

    // the nonce proves the address that we asked, whichever the reply came from
    const from: MessageSource = channel == null ? { ...sender, address: to.address, arrivedBy: sentBy, fresh: true, verified: true } : sender

    this.settle(request)
    this.counters.answered++

    if (options.timeout == null && from.arrivedBy !== 'relay') {
      roundTrips.add(from.id, rtt)
    }

    if (channel == null && sender.channel == null) {
      amplification.prove(from.address, from.id)

      if (from.extensions) {
        envelopes.answered(from.id, from.address)
      }
    }

    request.resolve({ body, from, rtt })
    this.onReply.emit(from, rtt)

    return true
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
    const { pacer, roundTrips, requestTimeout } = this.components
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

    const overdue = Math.max(roundTrips.timeoutFor(to.id), 1.25 * (request.outgoing.channel?.path.rtt ?? 0))
    request.schedule = new RetransmitSchedule(now, overdue, requestTimeout, options)

    return request.schedule.wakeAt
  }

  private retry (request: Pending, schedule: RetransmitSchedule, now: number): number {
    const { exchange, to, options, channel } = request.outgoing
    const { slow, resend, expired } = schedule.poll(now)

    if (expired || channel?.closed === true) {
      this.counters.timed_out++
      this.components.context.log.trace('%a did not answer %s', to.address, exchange.request.name)
      this.fail(request, new RequestTimeoutError(`${formatAddress(to.address)} did not answer ${exchange.request.name}`))

      if (to.id != null && channel == null) {
        this.onSilence.emit(to.id, to.address)
      }
    } else if (resend) {
      this.counters.retried++
      request.outgoing.resend(schedule.resent)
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
