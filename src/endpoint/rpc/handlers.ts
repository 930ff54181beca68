import { Hook } from '../../base/index.ts'
import { AMPLIFICATION_FACTOR, MAX_BODY_LENGTH, NONCE_LENGTH, Reader, Writer } from '../../wire/index.ts'
import { drop, dropMessage } from '../context.ts'
import { ATTEMPT_BITS } from './outgoing.ts'
import type { Inbound, MessageSource, RequestHandler, RequestVetter } from './interface.ts'
import type { Counters } from '../../base/index.ts'
import type { Exchange, Message } from '../../wire/index.ts'
import type { Context } from '../context.ts'
import type { AmplificationLimit } from '../guard/amplification.ts'

/**
 * For each kind of request, so that a flood of slow ones leaves the others answered
 */
const MAX_IN_PROGRESS = 4096

export interface HandlerEntry {
  readonly anonymous: boolean
  readonly channelOnly: boolean

  /**
   * Throws if the payload is malformed, or the handler fails
   */
  handle(inbound: Inbound): void
}

/**
 * Runs the handler for each request, and keeps its reply within the amplification limit
 */
export class Handlers {
  readonly onRequest = new Hook<[from: MessageSource]>()
  readonly entries = new Map<number, HandlerEntry>()
  private readonly context: Context
  private readonly amplification: AmplificationLimit
  private readonly vetter: () => RequestVetter | undefined
  private readonly inProgress = new Map<number, Set<string>>()
  private readonly counters: Counters<'handled'>

  constructor (context: Context, amplification: AmplificationLimit, vetter: () => RequestVetter | undefined) {
    this.context = context
    this.amplification = amplification
    this.vetter = vetter
    this.counters = context.stats.counters('served', 'Requests that others made of us', ['handled'])
  }

  addExchange<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>): void {
    const { anonymous = false, channelOnly = false } = exchange

    this.entries.set(exchange.request.code, { anonymous, channelOnly, handle: inbound => { this.vetAndServe(exchange, handler, inbound) } })
  }

  addMessage<T> (message: Message<T>, handler: (body: T, from: MessageSource) => void): void {
    this.entries.set(message.code, {
      anonymous: false,
      channelOnly: false,
      handle: ({ payload, from }) => {
        const body = message.body.read(new Reader(payload))

        this.onRequest.emit(from)
        handler(body, from)
      }
    })
  }

  private vetAndServe<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound): void {
    const vetting = this.vetter()?.vet(exchange, handler, inbound)

    if (vetting == null) {
      this.serve(exchange, handler, inbound)
      return
    }

    vetting.then(vetted => {
      if (!this.context.signal.aborted) {
        this.serve(exchange, handler, vetted)
      }
    }).catch((error: unknown) => { dropMessage(this.context, error) })
  }

  private serve<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound): void {
    const { from, payload, spent = 0 } = inbound
    const reader = new Reader(payload)
    const nonce = reader.uint(NONCE_LENGTH)
    const body = exchange.request.body.read(reader)
    const key = `${from.id}:${nonce >>> ATTEMPT_BITS}`
    const inProgress = this.inProgress.get(exchange.request.code)

    if (inProgress != null && inProgress.size > 0 && inProgress.has(key)) {
      return
    }

    if (inProgress != null && inProgress.size >= MAX_IN_PROGRESS) {
      drop(this.context, 'overloaded', from.address)
      return
    }

    const overhead = inbound.overhead + NONCE_LENGTH
    const earned = from.verified ? Infinity : AMPLIFICATION_FACTOR * (inbound.overhead + payload.length) - spent
    const room = Math.min(earned - overhead, exchange.replyRoom ?? MAX_BODY_LENGTH)

    // what the handler is promised must not go to a packet that it sends first
    const reserved = !from.verified && exchange.replyRoom != null && this.amplification.spend(from.address, overhead + room) ? overhead + room : 0

    const respond = (response: Response | undefined): void => {
      if (reserved > 0) {
        this.amplification.refund(from.address, reserved)
      }

      if (response !== undefined) {
        this.reply(exchange, nonce, response, inbound, room)
      }
    }

    this.counters.handled++

    // listeners learn of a stranger as it came, whatever it has proven since
    this.onRequest.emit(spent === 0 ? from : { ...from, verified: false })

    const response = handler(body, from, room)

    if (response instanceof Promise) {
      const keys = inProgress ?? new Set()
      this.inProgress.set(exchange.request.code, keys.add(key))
      response.then(respond)
        .catch((error: unknown) => { dropMessage(this.context, error) })
        .finally(() => keys.delete(key))
    } else {
      respond(response)
    }
  }

  private reply<T> (exchange: Exchange<unknown, T>, nonce: number, body: T, inbound: Inbound, room: number): void {
    const { from, overhead } = inbound
    const writer = new Writer(NONCE_LENGTH + (exchange.replyRoom ?? 128)).uint(nonce, NONCE_LENGTH)
    exchange.reply.body.write(writer, body)

    // a v0 node takes larger packets than the base size, but only once it has proven its address
    const fits = writer.length - NONCE_LENGTH <= room || (from.verified && !from.extensions)

    if (fits && (from.verified || this.amplification.spend(from.address, overhead + writer.length))) {
      inbound.reply(exchange.reply.code, writer.finish())
    } else {
      drop(this.context, 'amplification', from.address)
    }
  }
}
