import type { Hook } from '../../base/index.ts'
import type { Address, Envelope, Exchange, Message, NodeId } from '../../wire/index.ts'
import type { Route, RouteKind } from '../carrier/interface.ts'
import type { Channel } from '../channel/interface.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * The authenticated author of a message
 */
export interface MessageSource {
  readonly id: NodeId

  /**
   * Where a request came from, or where we asked for a reply. By a relay, it is the proxy's word.
   */
  readonly address: Address
  readonly arrivedBy: RouteKind

  /**
   * The message cannot be a replay: it answers our nonce, or came through a channel
   */
  readonly fresh: boolean

  /**
   * `address` has shown that it receives our packets
   */
  readonly verified: boolean

  /**
   * It speaks the extensions, and so is no v0 node
   */
  readonly extensions: boolean

  /**
   * It says that strangers can reach it at `address`, and that it holds records
   */
  readonly serving: boolean
  readonly dualStack: boolean

  /**
   * It says that it serves at another port than that of `address`
   */
  readonly servesElsewhere?: boolean

  /**
   * It serves, and says that it has a web port
   */
  readonly hasWebPort?: boolean

  /**
   * The way that it came, which may be the only way back through its NAT
   */
  readonly route?: Route

  /**
   * The channel that carried the message, unless it came signed
   */
  readonly channel?: Channel
}

export interface Destination {
  /**
   * May be left out for an anonymous exchange only
   */
  readonly id?: NodeId
  readonly address: Address

  /**
   * Set to send from another socket than the usual one
   */
  readonly route?: Route
}

export interface RequestOptions extends AbortOptions {
  /**
   * How many times to send. Waits follow measured round trips, and double.
   *
   * @default 3
   */
  attempts?: number

  /**
   * For a handler that has work to do: how long to wait for its reply in all,
   * in ms. Repeats of a request that is still being handled are ignored.
   */
  timeout?: number

  /**
   * Called once, when the first attempt is overdue. A late reply still counts.
   */
  onSlow?(): void

  /**
   * There is nobody else to ask, so the peer's first silence is given the time that a slow link would need
   */
  sole?: boolean

  /**
   * A stranger's packet prompted this request, so it must fit that address's amplification limit
   */
  induced?: boolean

  /**
   * The peer is a v0 node: always signed, never padded, and paced even on loopback
   */
  v0?: boolean
}

export interface Reply<T> {
  readonly body: T
  readonly from: MessageSource
  readonly rtt: number
}

/**
 * Returns the reply, or `undefined` for none. A reply whose body takes more than
 * `room` bytes is dropped. A request can arrive twice, so handlers are idempotent.
 */
export type RequestHandler<Request, Response> = (body: Request, from: MessageSource, room: number) => Response | undefined | Promise<Response | undefined>

/**
 * An authenticated message, out of either envelope
 */
export interface Inbound {
  readonly from: MessageSource
  readonly payload: Uint8Array

  /**
   * The bytes that its envelope took, and that a reply's will take
   */
  readonly overhead: number

  /**
   * The bytes that it has already drawn from us
   */
  readonly spent?: number
  reply(code: number, payload: Uint8Array): void
}

export interface RequestVetter {
  /**
   * For a request that must wait while its sender is checked: the request as it stands after that
   */
  vet<Request, Response>(exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound): Promise<Inbound> | undefined
}

/**
 * Requests and one-way messages, in whichever envelope is cheaper
 */
export interface Rpc {
  /**
   * Gets the signed packets that are for another node, unchecked, and tells whether it has taken each
   */
  divert(handler: (envelope: Envelope, packet: Uint8Array, route: Route) => boolean): void

  /**
   * Rejects with `RequestTimeoutError`, `CapacityError`, or the reason of an
   * abort or stop. Given a channel, it uses nothing else.
   */
  request<Request, Response>(exchange: Exchange<Request, Response>, to: Destination | Channel, body: Request, options?: RequestOptions): Promise<Reply<Response>>

  /**
   * Sends a request once, and does not wait for the reply
   */
  notify<Request>(exchange: Exchange<Request, unknown>, to: Destination | Channel, body: Request): void

  /**
   * Handlers last until the endpoint stops
   */
  handle<Request, Response>(exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>): void

  /**
   * A signed message with no nonce and no reply, as v0 has them. It is paced, and resolves once sent.
   */
  send<T>(message: Message<T>, to: Destination, body: T): Promise<void>
  receive<T>(message: Message<T>, handler: (body: T, from: MessageSource) => void): void

  /**
   * A request or one-way message is about to be handled
   */
  readonly onRequest: Hook<[from: MessageSource]>

  /**
   * One of our requests was answered
   */
  readonly onReply: Hook<[from: MessageSource, rtt: number]>

  /**
   * A request to this node and address ran out of attempts
   */
  readonly onSilence: Hook<[id: NodeId, address: Address]>
}
