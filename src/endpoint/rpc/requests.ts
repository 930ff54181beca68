import { Hook } from '../../base/hook.ts'
import { formatAddress } from '../../wire/address.ts'
import { DATA_OVERHEAD } from '../../wire/channel.ts'
import { Writer, decode, encode } from '../../wire/codec.ts'
import { ENVELOPE_OVERHEAD } from '../../wire/envelope.ts'
import { MAX_BODY_LENGTH, NONCE_LENGTH } from '../../wire/message.ts'
import { AMPLIFICATION_FACTOR } from '../amplification.ts'
import { PeerChannel } from '../channel/channel.ts'
import { CapacityError, RequestTimeoutError } from '../errors.ts'
import { Schedule } from './schedule.ts'
import type { Courier } from './courier.ts'
import type { Timer } from '../../base/clock.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Exchange } from '../../wire/message.ts'
import type { AmplificationLimit } from '../amplification.ts'
import type { Context } from '../context.ts'
import type { Channel, Destination, Reply, RequestOptions, Sender } from '../interface.ts'
import type { RoundTrips } from '../round-trips.ts'
import type { Sockets } from '../sockets.ts'
import type { Counters } from '../stats.ts'

const MAX_PENDING = 8192

/**
 * The nonce's low bits count the attempt, so that a reply to any attempt measures a round trip
 */
export const ATTEMPT_BITS = 2
const ATTEMPT_MASK = (1 << ATTEMPT_BITS) - 1

/**
 * How often a paced request looks for a channel that would let it skip the queue
 */
const PACING_POLL = 100

/**
 * After this much silence a NAT may have moved us to an address that the peer has not proven
 */
const REBINDING_SILENCE = 15_000

const SIGNED_OVERHEAD = ENVELOPE_OVERHEAD + NONCE_LENGTH

export interface RequestsParts {
  readonly context: Context
  readonly sockets: Sockets
  readonly courier: Courier
  readonly amplification: AmplificationLimit
  readonly roundTrips: RoundTrips
  readonly requestTimeout: number
}

interface Pending {
  readonly key: number
  readonly exchange: Exchange<unknown, unknown>
  readonly to: Destination

  /**
   * Set if the caller wants this channel and nothing else
   */
  readonly channel?: PeerChannel
  readonly body: Uint8Array
  readonly options: RequestOptions
  readonly sentAt: number[]
  resolve(reply: Reply<unknown>): void
  reject(error: unknown): void
  abort(): void
  schedule?: Schedule
  timer?: Timer

  /**
   * When the pacer lets it go
   */
  bookedFor?: number

  /**
   * How many more signed packets with this nonce may skip the rate limit
   */
  freeChecks: number
}

/**
 * The requests that await a reply
 */
export class Requests {
  readonly onReply = new Hook<[from: Sender, rtt: number]>()
  readonly onSilence = new Hook<[id: NodeId, address: Address]>()
  private readonly parts: RequestsParts
  private readonly pending = new Map<number, Pending>()
  private readonly counters: Counters<'sent' | 'retried' | 'answered' | 'timed_out'>

  constructor (parts: RequestsParts) {
    const { stats, signal } = parts.context
    this.parts = parts
    this.counters = stats.counters('requests', 'Requests that we made', ['sent', 'retried', 'answered', 'timed_out'])
    signal.addEventListener('abort', () => {
      this.pending.forEach(request => { this.fail(request, signal.reason) })
    })
  }

  get count (): number {
    return this.pending.size
  }

  async request<Request, Response> (exchange: Exchange<Request, Response>, to: Destination | Channel, body: Request, options: RequestOptions = {}): Promise<Reply<Response>> {
    this.parts.context.signal.throwIfAborted()
    options.signal?.throwIfAborted()

    if (this.pending.size >= MAX_PENDING) {
      throw new CapacityError(`${MAX_PENDING} requests already await a reply`)
    }

    return new Promise<Reply<unknown>>((resolve, reject) => {
      const request = this.prepare(exchange, to, body, options, resolve, reject)
      this.pending.set(request.key, request)
      options.signal?.addEventListener('abort', request.abort)
      this.counters.sent++
      this.advance(request)
    }) as Promise<Reply<Response>>
  }

  notify<Request> (exchange: Exchange<Request, unknown>, to: Destination | Channel, body: Request): void {
    const request = this.prepare(exchange, to, body, {}, () => {}, () => {})
    this.transmit(request, request.channel ?? this.parts.courier.channelTo(request.to))
  }

  /**
   * Whether a signed packet claims to be a reply that we wait for, and so is ours to pay for
   */
  expects (code: number, nonce: number): boolean {
    const request = this.pending.get(nonce >>> ATTEMPT_BITS)

    return request?.exchange.reply.code === code && request.freeChecks-- > 0
  }

  /**
   * Tells whether the message was a reply that we wait for. Throws if its body is malformed.
   */
  handleReply (code: number, nonce: number, bytes: Uint8Array, sender: Sender): boolean {
    const { context, amplification, roundTrips, courier } = this.parts
    const request = this.pending.get(nonce >>> ATTEMPT_BITS)
    const sentAt = request?.sentAt[nonce & ATTEMPT_MASK]

    if (request?.exchange.reply.code !== code || sentAt == null || (request.to.id ?? sender.id) !== sender.id) {
      return false
    }

    const body = decode(request.exchange.reply.body, bytes)
    const rtt = context.clock.now() - sentAt

    // the nonce proves the address that we asked, whichever the reply came from
    const from: Sender = request.channel == null ? { ...sender, address: request.to.address, relayed: false, fresh: true, verified: true } : sender

    this.settle(request)
    this.counters.answered++

    if (request.options.timeout == null && !from.relayed) {
      roundTrips.add(from.id, rtt)
    }

    if (request.channel == null && sender.channel == null) {
      amplification.prove(from.address, from.id)

      if (from.extensions) {
        courier.answered(from.id, from.address)
      }
    }

    request.resolve({ body, from, rtt })
    this.onReply.emit(from, rtt)

    return true
  }

  private prepare<Request> (exchange: Exchange<Request, unknown>, to: Destination | Channel, value: Request, options: RequestOptions, resolve: Pending['resolve'], reject: Pending['reject']): Pending {
    const body = encode(exchange.request.body, value)
    let key: number

    if (body.length > MAX_BODY_LENGTH && options.v0 !== true) {
      throw new RangeError(`a ${exchange.request.name} of ${body.length} bytes is over the limit of ${MAX_BODY_LENGTH}`)
    }

    do {
      key = this.parts.context.random.uint32() >>> ATTEMPT_BITS
    } while (this.pending.has(key))

    const request: Pending = {
      key,
      exchange,
      to: to instanceof PeerChannel ? { id: to.peer, address: to.path.address } : to as Destination,
      channel: to instanceof PeerChannel ? to : undefined,
      body,
      options,
      sentAt: [],
      resolve,
      reject,
      abort: () => { this.fail(request, options.signal?.reason) },
      freeChecks: ATTEMPT_MASK + 1
    }

    return request
  }

  private advance (request: Pending): void {
    const { clock } = this.parts.context

    try {
      const wakeAt = request.schedule == null ? this.start(request, clock.now()) : this.retry(request, request.schedule, clock.now())

      if (this.pending.get(request.key) === request) {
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
    const { courier, roundTrips, requestTimeout } = this.parts
    const { to, options } = request
    const channel = request.channel ?? (options.v0 === true ? undefined : courier.channelTo(to))

    if (channel == null) {
      request.bookedFor ??= now + courier.book(to.address, options.v0)

      if (request.bookedFor > now) {
        return Math.min(request.bookedFor, now + PACING_POLL)
      }
    } else if (request.bookedFor != null) {
      courier.cancelBooking(to.address)
    }

    if (!this.transmit(request, channel) && options.induced === true) {
      throw new CapacityError(`${formatAddress(to.address)} has not sent enough to be asked anything`)
    }

    const overdue = Math.max(roundTrips.timeoutFor(to.id), 1.25 * (request.channel?.path.rtt ?? 0))
    request.schedule = new Schedule(now, overdue, requestTimeout, options)

    return request.schedule.wakeAt
  }

  private retry (request: Pending, schedule: Schedule, now: number): number {
    const { to, options, channel } = request
    const { slow, resend, expired } = schedule.poll(now)

    if (expired || channel?.closed === true) {
      this.counters.timed_out++
      this.fail(request, new RequestTimeoutError(`${formatAddress(to.address)} did not answer ${request.exchange.request.name}`))

      if (to.id != null && channel == null) {
        this.onSilence.emit(to.id, to.address)
      }
    } else if (resend) {
      this.counters.retried++
      this.resend(request)
    }

    if (slow) {
      options.onSlow?.()
    }

    return schedule.wakeAt
  }

  /**
   * A retry goes signed where it may, since the peer may have forgotten the channel
   */
  private resend (request: Pending): void {
    const { courier } = this.parts
    const { to, options } = request

    if (request.channel != null || courier.book(to.address, options.v0) === 0) {
      this.transmit(request, request.channel)
      return
    }

    const channel = courier.channelTo(to)
    courier.cancelBooking(to.address)

    if (channel != null) {
      this.transmit(request, channel)
    }
  }

  private transmit (request: Pending, channel?: PeerChannel): boolean {
    const { context, sockets, courier, amplification } = this.parts
    const { exchange, to, options } = request
    const now = context.clock.now()
    const attempt = (request.schedule?.resent ?? 0) & ATTEMPT_MASK
    const payload = new Writer(NONCE_LENGTH + request.body.length).uint((request.key << ATTEMPT_BITS | attempt) >>> 0, NONCE_LENGTH).bytes(request.body)
    const pad = (overhead: number): Uint8Array => {
      // enough for the longest reply, and for the ping by which the peer admits us to its table
      const earning = exchange.replyRoom == null || options.v0 === true ? 0 : Math.ceil((exchange.replyRoom + 2 * SIGNED_OVERHEAD) / AMPLIFICATION_FACTOR)

      return payload.zeros(Math.max(0, earning - overhead - payload.length)).finish()
    }

    request.sentAt[attempt] = now

    if (channel != null) {
      channel.send(exchange.request.code, [courier.flagsFor(channel.path.route), now - channel.path.heardAt > REBINDING_SILENCE ? pad(DATA_OVERHEAD) : payload.finish()])

      return true
    }

    const route = to.route ?? sockets.routeTo(to.address)
    const bytes = pad(ENVELOPE_OVERHEAD)

    if (route == null || (options.induced === true && !amplification.isProven(to.address, to.id) && !amplification.spend(to.address, ENVELOPE_OVERHEAD + bytes.length))) {
      return false
    }

    courier.sendSigned(route, exchange.request.code, exchange.anonymous === true ? undefined : to.id, bytes)

    return true
  }

  private fail (request: Pending, error: unknown): void {
    this.settle(request)
    request.reject(error)
  }

  private settle (request: Pending): void {
    this.pending.delete(request.key)
    request.timer?.cancel()
    request.options.signal?.removeEventListener('abort', request.abort)
  }
}
