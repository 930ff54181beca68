import { AMPLIFICATION_FACTOR, DATA_OVERHEAD, ENVELOPE_OVERHEAD, MAX_BODY_LENGTH, NONCE_LENGTH, Writer, encode } from '../../wire/index.ts'
import { PeerChannel } from '../channel/channel.ts'
import type { EnvelopeSender } from './envelope-sender.ts'
import type { Destination, RequestOptions } from './interface.ts'
import type { SignedPacer } from './pacer.ts'
import type { Exchange } from '../../wire/index.ts'
import type { Carriers } from '../carrier/carriers.ts'
import type { RouteKind } from '../carrier/interface.ts'
import type { Channel } from '../channel/interface.ts'
import type { Context } from '../context.ts'
import type { AmplificationLimit } from '../guard/amplification.ts'

/**
 * The nonce's low bits count the attempt, so that a reply to any attempt measures a round trip
 */
export const ATTEMPT_BITS = 2
export const ATTEMPT_MASK = (1 << ATTEMPT_BITS) - 1

/**
 * After this much silence a NAT may have moved us to an address that the peer has not proven
 */
const REBINDING_SILENCE = 15_000

const SIGNED_OVERHEAD = ENVELOPE_OVERHEAD + NONCE_LENGTH

export interface OutgoingRequestComponents {
  context: Context
  carriers: Carriers
  pacer: SignedPacer
  envelopes: EnvelopeSender
  amplification: AmplificationLimit
}

/**
 * All that it takes to know a request's reply, and to learn from it
 */
export interface SentRequest {
  readonly replyCode: number
  readonly to: Destination
  readonly channelOnly: boolean

  /**
   * Its handler answers at once, so the wait is a round trip
   */
  readonly measures: boolean

  /**
   * By the attempt's bits in the nonce
   */
  readonly sentAt: number[]

  /**
   * How the latest attempt left
   */
  sentBy?: RouteKind

  /**
   * How many more signed packets with its nonce may skip the rate limit
   */
  freeChecks: number
}

/**
 * One request as it goes out: its nonce, its padding, and the envelope of each attempt
 */
export class OutgoingRequest {
  readonly key: number
  readonly exchange: Exchange<unknown, unknown>
  readonly to: Destination
  readonly options: RequestOptions

  /**
   * Set if the caller wants this channel and nothing else
   */
  readonly channel?: PeerChannel
  readonly sent: SentRequest
  private readonly components: OutgoingRequestComponents
  private readonly body: Uint8Array

  constructor (components: OutgoingRequestComponents, key: number, exchange: Exchange<unknown, unknown>, to: Destination | Channel, value: unknown, options: RequestOptions) {
    this.components = components
    this.key = key
    this.exchange = exchange
    this.to = to instanceof PeerChannel ? { id: to.peer, address: to.path.address } : to as Destination
    this.channel = to instanceof PeerChannel ? to : undefined
    this.options = options
    this.sent = { replyCode: exchange.reply.code, to: this.to, channelOnly: this.channel != null, measures: options.timeout == null, sentAt: [], sentBy: undefined, freeChecks: ATTEMPT_MASK + 1 }
    this.body = encode(exchange.request.body, value)

    if (this.body.length > MAX_BODY_LENGTH && options.v0 !== true) {
      throw new RangeError(`a ${exchange.request.name} of ${this.body.length} bytes is over the limit of ${MAX_BODY_LENGTH}`)
    }
  }

  /**
   * The channel that the first attempt takes, if it is not to go signed
   */
  firstChannel (): PeerChannel | undefined {
    return this.channel ?? (this.options.v0 === true ? undefined : this.components.envelopes.channelTo(this.to))
  }

  /**
   * Tells whether a packet left
   */
  send (attempt: number, channel?: PeerChannel): boolean {
    const { context, carriers, envelopes, amplification } = this.components
    const { exchange, to, options } = this
    const now = this.sent.sentAt[attempt & ATTEMPT_MASK] = context.clock.now()

    if (channel != null) {
      const length = now - channel.path.heardAt > REBINDING_SILENCE ? this.earningSize() - DATA_OVERHEAD : 0
      this.sent.sentBy = channel.path.kind
      channel.send(exchange.request.code, [envelopes.flagsFor(channel), this.payload(attempt, length)])

      return true
    }

    const route = to.route ?? carriers.routeTo(to.address, to.id)
    const payload = this.payload(attempt, this.earningSize() - ENVELOPE_OVERHEAD)

    if (route == null || (options.induced === true && !amplification.isProven(to.address, to.id) && !amplification.spend(to.address, ENVELOPE_OVERHEAD + payload.length))) {
      return false
    }

    this.sent.sentBy = route.kind
    envelopes.sendSigned(route, exchange.request.code, exchange.anonymous === true ? undefined : to.id, payload)

    return true
  }

  /**
   * A retry goes signed where it may, since the peer may have forgotten the channel
   */
  resend (attempt: number): void {
    const { envelopes, pacer } = this.components
    const { to, options } = this

    if (this.channel != null || pacer.reserve(to.address, options.v0) === 0) {
      this.send(attempt, this.channel)
      return
    }

    const channel = envelopes.channelTo(to)
    pacer.cancel(to.address)

    if (channel != null) {
      this.send(attempt, channel)
    }
  }

  /**
   * The packet size that earns the longest reply, and the ping by which the peer admits us to its table
   */
  private earningSize (): number {
    const { replyRoom } = this.exchange

    return replyRoom == null || this.options.v0 === true ? 0 : Math.ceil((replyRoom + 2 * SIGNED_OVERHEAD) / AMPLIFICATION_FACTOR)
  }

  private payload (attempt: number, paddedTo: number): Uint8Array {
    const length = NONCE_LENGTH + this.body.length
    const nonce = (this.key << ATTEMPT_BITS | attempt & ATTEMPT_MASK) >>> 0

    return new Writer(Math.max(length, paddedTo)).uint(nonce, NONCE_LENGTH).bytes(this.body).zeros(Math.max(0, paddedTo - length)).finish()
  }
}
