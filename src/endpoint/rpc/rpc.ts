import { readUint, sleep } from '../../base/index.ts'
import { DATA_OVERHEAD, ENVELOPE_OVERHEAD, NONCE_LENGTH, NO_PORT, Reader, SenderFlag, ZERO_ID, decodeEnvelope, encode } from '../../wire/index.ts'
import { drop, dropMessage } from '../context.ts'
import type { EnvelopeSender } from './envelope-sender.ts'
import type { Handlers } from './handlers.ts'
import type { Destination, Inbound, MessageSource, Reply, RequestHandler, RequestOptions, Rpc } from './interface.ts'
import type { SignedPacer } from './pacer.ts'
import type { Requests } from './requests.ts'
import type { Signatures } from './signatures.ts'
import type { Envelope, Exchange, Message, NodeId } from '../../wire/index.ts'
import type { Carrier, Route } from '../carrier/interface.ts'
import type { Channel } from '../channel/interface.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Context, Rejection } from '../context.ts'
import type { AmplificationLimit } from '../guard/amplification.ts'
import type { BanList } from '../guard/ban-list.ts'
import type { RateLimits } from '../guard/rate-limits.ts'

export interface RpcRouterComponents {
  context: Context
  carriers: Carrier
  table: ChannelTable
  signatures: Signatures
  amplification: AmplificationLimit
  limits: RateLimits
  bans: BanList
  pacer: SignedPacer
  envelopes: EnvelopeSender
  requests: Requests
  handlers: Handlers
}

function describeSource (id: NodeId, route: Route, flags: number, verified: boolean, channel?: Channel): MessageSource {
  const extensions = (flags & SenderFlag.extensions) !== 0

  // of relayed messages only a signed reply counts, since that answers a request for the address
  const serving = extensions && (flags & SenderFlag.serving) !== 0 && route.address.port !== NO_PORT && (route.kind !== 'relay' || channel == null)

  return {
    id,
    address: route.address,
    arrivedBy: route.kind,
    fresh: channel != null,
    verified,
    extensions,
    serving,
    dualStack: serving && (flags & SenderFlag.dualStack) !== 0,
    servesElsewhere: route.kind === 'udp' && (flags & SenderFlag.otherPort) !== 0,
    hasWebPort: serving && (flags & SenderFlag.webPort) !== 0,
    route,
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
  private readonly components: RpcRouterComponents
  private readonly replyCodes = new Set<number>()
  private diverted?: Parameters<Rpc['divert']>[0]

  constructor (components: RpcRouterComponents) {
    this.components = components
    this.onRequest = components.handlers.onRequest
    this.onReply = components.requests.onReply
    this.onSilence = components.requests.onSilence
  }

  async request<Request, Response> (exchange: Exchange<Request, Response>, to: Destination | Channel, body: Request, options?: RequestOptions): Promise<Reply<Response>> {
    this.awaitReplies(exchange)

    return this.components.requests.request(exchange, to, body, options)
  }

  notify<Request> (exchange: Exchange<Request, unknown>, to: Destination | Channel, body: Request): void {
    this.awaitReplies(exchange)
    this.components.requests.notify(exchange, to, body)
  }

  handle<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>): void {
    this.components.handlers.addExchange(exchange, handler)
    this.receiveFrames(exchange.request.code)
  }

  async send<T> (message: Message<T>, to: Destination, body: T): Promise<void> {
    const { context, carriers, pacer } = this.components
    const payload = encode(message.body, body)
    const delay = pacer.reserve(to.address, true)

    if (delay > 0) {
      await sleep(context.clock, delay, context.signal)
    }

    const route = carriers.routeTo(to.address)

    if (route != null) {
      this.components.envelopes.sendSigned(route, message.code, to.id, payload)
    }
  }

  receive<T> (message: Message<T>, handler: (body: T, from: MessageSource) => void): void {
    this.components.handlers.addMessage(message, handler)
  }

  divert (handler: Parameters<Rpc['divert']>[0]): void {
    this.diverted = handler
  }

  handleSigned (packet: Uint8Array, route: Route): void {
    const { context, amplification } = this.components
    const envelope = decodeEnvelope(packet)

    if (envelope != null && envelope.destination !== context.id && this.diverted?.(envelope, packet, route) === true) {
      return
    }

    const rejection = envelope == null ? 'malformed' : this.screen(envelope, route)

    if (envelope == null || rejection != null) {
      drop(context, rejection ?? 'malformed', route)
      return
    }

    const verified = route.kind === 'web' || amplification.isProven(route.address, envelope.source)

    if (!verified && !this.replyCodes.has(envelope.code)) {
      amplification.received(route.address, packet.length)
    }

    this.dispatch(envelope.code, {
      from: describeSource(envelope.source, route, envelope.flags, verified),
      payload: envelope.body,
      overhead: ENVELOPE_OVERHEAD,
      reply: (code, payload) => { this.components.envelopes.sendSigned(route, code, envelope.source, payload) }
    })
  }

  private screen (envelope: Envelope, route: Route): Rejection | undefined {
    const { context, limits, bans, signatures } = this.components
    const { code, source, destination, body } = envelope
    const entry = this.components.handlers.entries.get(code)

    if (entry == null && !this.replyCodes.has(code)) {
      return 'unknown_type'
    }

    if (source === context.id || entry?.channelOnly === true || (destination !== context.id && (destination !== ZERO_ID || entry?.anonymous !== true))) {
      return 'misdirected'
    }

    // a request would be believed at whatever address the proxy named
    if (entry != null && route.kind === 'relay') {
      return 'misdirected'
    }

    if (entry == null && (body.length < NONCE_LENGTH || !this.components.requests.expects(code, readUint(body, 0, 4)))) {
      return 'unexpected'
    }

    if (entry != null && !limits.admitCostly(route)) {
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
    const { context, table, limits } = this.components

    table.receive(code, (frame, channel, route, proven) => {
      if (!this.replyCodes.has(code) && !limits.admitChannelRequest(route, channel.peer)) {
        drop(context, 'rate_limited', route)
        return
      }

      this.dispatch(code, {
        from: describeSource(channel.peer, route, frame[0] | SenderFlag.extensions, proven, channel),
        payload: frame.subarray(1),
        overhead: DATA_OVERHEAD + 1,
        reply: (code, payload) => { channel.sendOn(route, code, [this.components.envelopes.flagsFor(channel, route), payload]) }
      })
    })
  }

  private dispatch (code: number, inbound: Inbound): void {
    const { context } = this.components
    const entry = this.components.handlers.entries.get(code)

    if (context.signal.aborted) {
      return
    }

    try {
      if (entry != null) {
        entry.handle(inbound)
        return
      }

      const reader = new Reader(inbound.payload)

      if (!this.components.requests.handleReply(code, reader.uint(NONCE_LENGTH), reader, inbound.from)) {
        drop(context, 'unexpected', inbound.from.address)
      }
    } catch (error) {
      dropMessage(context, error)
    }
  }
}
