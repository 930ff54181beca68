import { ENVELOPE_OVERHEAD } from './envelope.ts'
import type { Codec } from './codec.ts'

/**
 * One word of the vocabulary that both envelopes carry
 */
export interface Message<T> {
  readonly code: number
  readonly name: string
  readonly body: Codec<T>
}

export interface ExchangeTraits {
  /**
   * The request goes out with a zero destination, so it can be sent to an address alone
   */
  readonly anonymous?: boolean

  /**
   * The most bytes that the reply's body can take. A request is padded until
   * the amplification limit allows that much back. Unset, it is not padded.
   */
  readonly replyRoom?: number

  /**
   * The request is honoured only inside a channel, where it cannot be replayed
   */
  readonly channelOnly?: boolean
}

/**
 * A request and its reply. On the wire each body follows a four-byte nonce, which the endpoint adds.
 */
export interface Exchange<Request, Reply> extends ExchangeTraits {
  readonly request: Message<Request>
  readonly reply: Message<Reply>
}

export const NONCE_LENGTH = 4

/**
 * Until an address has shown that it receives our packets, it gets at most this many times the bytes that it sent
 */
export const AMPLIFICATION_FACTOR = 3

/**
 * The UDP payload that every path is taken to carry
 */
export const BASE_PACKET_SIZE = 1200

/**
 * The smallest MTU that IPv6 allows a link, and that we count on in IPv4 too
 */
export const MIN_MTU = 1280
export const ETHERNET_MTU = 1500

/**
 * What one IPv4 datagram holds
 */
export const MAX_UDP_PAYLOAD = 65_507

/**
 * The largest body of a request or reply: what is left of a signed packet
 * after its header, nonce and signature
 */
export const MAX_BODY_LENGTH = BASE_PACKET_SIZE - ENVELOPE_OVERHEAD - NONCE_LENGTH

export function message<T> (code: number, name: string, body: Codec<T>): Message<T> {
  return { code, name, body }
}

export function exchange<Request, Reply> (name: string, request: [code: number, body: Codec<Request>], reply: [code: number, body: Codec<Reply>], traits: ExchangeTraits = {}): Exchange<Request, Reply> {
  return {
    request: message(request[0], name, request[1]),
    reply: message(reply[0], `${name}Reply`, reply[1]),
    ...traits
  }
}
