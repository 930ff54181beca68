import { sleep } from '../../base/async.ts'
import { readUint } from '../../base/bytes.ts'
import { DATA_OVERHEAD } from '../../wire/channel.ts'
import { Reader, encode } from '../../wire/codec.ts'
import { ENVELOPE_OVERHEAD, SenderFlag, decodeEnvelope } from '../../wire/envelope.ts'
import { ZERO_ID } from '../../wire/id.ts'
import { NONCE_LENGTH } from '../../wire/message.ts'
import { dropMessage } from '../context.ts'
import { EnvelopeSender } from './envelope-sender.ts'
import { Handlers } from './handlers.ts'
import { Requests } from './requests.ts'
import { V0Askers } from './v0-askers.ts'
import type { EnvelopeSenderComponents } from './envelope-sender.ts'
import type { Inbound } from './handlers.ts'
import type { Destination, MessageSource, Reply, RequestHandler, RequestOptions, Rpc } from './interface.ts'
import type { RequestsComponents } from './requests.ts'
import type { Envelope } from '../../wire/envelope.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Exchange, Message } from '../../wire/message.ts'
import type { PeerChannel } from '../channel/channel.ts'
import type { Channel, Route } from '../channel/interface.ts'
import type { REJECTIONS } from '../context.ts'
import type { RateLimits } from '../guard/rate-limits.ts'
import type { Bans } from '../internal.ts'

export interface RpcComponents extends EnvelopeSenderComponents, Omit<RequestsComponents, 'envelopes'> {
  readonly limits: RateLimits
  readonly bans: Bans
}

type Rejection = typeof REJECTIONS[number]

function describeSender (id: NodeId, route: Route, flags: number, verified: boolean, channel?: Channel): MessageSource {
  const extensions = (flags & SenderFlag.extensions) !== 0
  const serving = extensions && route.via == null && (flags & SenderFlag.serving) !== 0

  return {
    id,
    address: route.address,
    relayed: route.via != null,
    fresh: channel != null,
    verified,
    extensions,
    serving,
    dualStack: serving && (flags & SenderFlag.dualStack) !== 0,
    channel
  }
}

/**
 * Takes messages out of both envelopes, cheapest check first, and sends each to the request or the handler that it is for
 */
export class RpcRouter implements Rpc {
  readonly onRequest: Rpc['onRequest']
  readonly onReply: Rpc['onReply']
  readonly onSilence: Rpc['onSilence']
  readonly requests: Requests
  private readonly parts: RpcComponents
  private readonly envelopes: EnvelopeSender
  private readonly handlers: Handlers
  private readonly replyCodes = new Set<number>()

  constructor (parts: RpcComponents) {
    this.parts = parts
    this.envelopes = new EnvelopeSender(parts)
    this.requests = new Requests({ ...parts, envelopes: this.envelopes })
    this.handlers = new Handlers(parts.context, parts.amplification)
    this.onRequest = this.handlers.onRequest
    this.onReply = this.requests.onReply
    this.onSilence = this.requests.onSilence
  }

  async request<Request, Response> (exchange: Exchange<Request, Response>, to: Destination | Channel, body: Request, options?: RequestOptions): Promise<Reply<Response>> {
    this.awaitReplies(exchange)

    return this.requests.request(exchange, to, body, options)
  }

  notify<Request> (exchange: Exchange<Request, unknown>, to: Destination | Channel, body: Request): void {
    this.awaitReplies(exchange)
    this.requests.notify(exchange, to, body)
  }

  handle<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>): void {
    this.handlers.addExchange(exchange, handler)
    this.receiveFrames(exchange.request.code)
  }

  async send<T> (message: Message<T>, to: Destination, body: T): Promise<void> {
    const { context, sockets } = this.parts
    const payload = encode(message.body, body)
    const delay = this.envelopes.book(to.address, true)

    if (delay > 0) {
      await sleep(context.clock, delay, context.signal)
    }

    const route = sockets.routeTo(to.address)

    if (route != null) {
      this.envelopes.sendSigned(route, message.code, to.id, payload)
    }
  }

  receive<T> (message: Message<T>, handler: (body: T, from: MessageSource) => void): void {
    this.handlers.addMessage(message, handler)
  }

  proveV0With (prove: (from: MessageSource) => Promise<boolean>): void {
    this.handlers.v0Askers = new V0Askers(this.parts.context, prove)
  }

  handleSigned (packet: Uint8Array, route: Route): void {
    const { context, amplification } = this.parts
    const envelope = decodeEnvelope(packet)
    const rejection = envelope == null ? 'malformed' : this.screen(envelope, route)

    if (envelope == null || rejection != null) {
      context.rejected[rejection ?? 'malformed']++
      return
    }

    const verified = amplification.isProven(route.address, envelope.source)

    if (!verified && !this.replyCodes.has(envelope.code)) {
      amplification.received(route.address, packet.length)
    }

    this.dispatch(envelope.code, {
      from: describeSender(envelope.source, route, envelope.flags, verified),
      payload: envelope.body,
      overhead: ENVELOPE_OVERHEAD,
      reply: (code, payload) => { this.envelopes.sendSigned(route, code, envelope.source, payload) }
    })
  }

  private screen (envelope: Envelope, route: Route): Rejection | undefined {
    const { context, limits, bans, signatures } = this.parts
    const { code, source, destination, body } = envelope
    const registration = this.handlers.get(code)

    if (registration == null && !this.replyCodes.has(code)) {
      return 'unknown_type'
    }

    if (source === context.id || registration?.channelOnly === true || (destination !== context.id && (destination !== ZERO_ID || registration?.anonymous !== true))) {
      return 'misdirected'
    }

    if (registration == null && (body.length < NONCE_LENGTH || !this.requests.expects(code, readUint(body, 0, 4)))) {
      return 'unexpected'
    }

    if (registration != null && !limits.admitCostly(route)) {
      return 'rate_limited'
    }

    if (bans.has(source)) {
      return 'banned'
    }

    return signatures.verify(envelope) ? undefined : 'bad_signature'
  }

  private awaitReplies ({ reply: { code } }: Exchange<unknown, unknown>): void {
    if (!this.replyCodes.has(code)) {
      this.replyCodes.add(code)
      this.receiveFrames(code)
    }
  }

  /**
   * In a channel a request or reply is `flags [1] · nonce [4] · body`
   */
  private receiveFrames (code: number): void {
    const { context, table, limits } = this.parts

    table.receive(code, (frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean) => {
      if (!this.replyCodes.has(code) && !limits.admitChannelRequest(route, channel.peer)) {
        context.rejected.rate_limited++
        return
      }

      this.dispatch(code, {
        from: describeSender(channel.peer, route, frame[0] | SenderFlag.extensions, proven, channel),
        payload: frame.subarray(1),
        overhead: DATA_OVERHEAD + 1,
        reply: (code, payload) => { channel.sendOn(route, code, [this.envelopes.flagsFor(route), payload]) }
      })
    })
  }

  private dispatch (code: number, inbound: Inbound): void {
    const { rejected, signal } = this.parts.context
    const registration = this.handlers.get(code)

    if (signal.aborted) {
      return
    }

    try {
      if (registration != null) {
        registration.handle(inbound)
        return
      }

      const reader = new Reader(inbound.payload)

      if (!this.requests.handleReply(code, reader.uint(NONCE_LENGTH), reader.bytes(reader.remaining), inbound.from)) {
        rejected.unexpected++
      }
    } catch (error) {
      dropMessage(this.parts.context, error)
    }
  }
}
