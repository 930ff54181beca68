import type { Web } from './web.ts'
import type { Clock, Random } from '../base/index.ts'
import type { CryptoBackend } from '../crypto/backend.ts'
import type { Address } from '../wire/index.ts'

export interface Socket {
  /**
   * What the socket is bound to, with the port that was chosen
   */
  readonly address: Address

  /**
   * The bytes that the system granted for packets that wait to be read, if it says
   */
  readonly receiveBufferSize?: number

  /**
   * A packet too large for its path may go as IP fragments, where it should be
   * dropped. A probe then proves nothing, so the MTU is not probed past the local link.
   */
  readonly mayFragment?: boolean

  /**
   * It is the native socket, which says where each packet came to, and can send from there
   */
  readonly native?: boolean

  /**
   * Never throws: a send that fails is a lost packet. The socket may keep
   * `packet`, and the caller must not change it afterwards.
   *
   * `ttl` is the IP time-to-live for this packet alone, and `from` the address of ours to send from, if there is a choice.
   */
  send(packet: Uint8Array, to: Address, ttl?: number, from?: string): void

  /**
   * Room in the socket's own buffer, for a packet of a channel that is sent at once. It may then wait for others until
   * the running code returns, and it is never fragmented if it is larger than the base size.
   */
  reserve?(length: number): Uint8Array

  /**
   * Lets out the packets that wait for others
   */
  flush?(): void

  /**
   * Lets out what was sent before, then frees the port
   */
  close(): Promise<void>
}

export interface SocketEvents {
  /**
   * The receiver owns `packet`, and decrypts it in place. Packets that came together may share a buffer.
   * Only a native socket gives `to`, the address of ours that the packet came to.
   */
  onPacket(packet: Uint8Array, from: Address, to?: string): void

  /**
   * A send failed with this code, such as `ENETUNREACH`. Failures of full-size packets may go unreported.
   */
  onError(code: string): void
}

export interface NetworkInterface {
  readonly host: string
  readonly prefixLength: number
  readonly mtu: number
}

export interface HttpRequest {
  readonly to: Address

  /**
   * The IP address of ours to connect from
   */
  readonly from: string
  readonly path: string
  readonly headers?: Record<string, string>

  /**
   * Makes it a POST
   */
  readonly body?: string

  /**
   * The most bytes that the response's body may have
   */
  readonly maxLength: number
}

export interface HttpResponse {
  readonly status: number
  readonly body: string
}

export interface Network {
  /**
   * Why there are no sockets at all, as in a browser
   */
  readonly obstacle?: string

  /**
   * Port 0 picks a free one, and an IPv6 socket carries only IPv6. Rejects with
   * an error whose `code` is the system's, such as `EADDRINUSE`. `native` asks for the native socket, if there is one.
   */
  bind(address: Address, events: SocketEvents, options?: { native: boolean }): Promise<Socket>

  /**
   * As `bind`, but sockets bound this way may have the same port, and a packet goes to the one with its very
   * address before a wildcard one. Without it or a native socket, a node with several addresses may answer from the wrong one.
   */
  bindShared?(address: Address, events: SocketEvents): Promise<Socket>

  /**
   * The IP addresses of a DNS name. Rejects if it has none.
   */
  resolve(name: string): Promise<string[]>

  /**
   * The TXT records of a DNS name. Rejects if it has none. Without it, a `/dnsaddr` address cannot be used.
   */
  resolveTxt?(name: string): Promise<string[]>

  /**
   * This host's addresses as they are now, loopback included. Throws if the system will not list them.
   */
  interfaces(): NetworkInterface[]

  /**
   * The address that the system would send from toward this IP address, or
   * `undefined` if it has no route. It sends nothing, and throws if the system cannot say.
   */
  sourceFor?(host: string): string | undefined

  /**
   * The next hop of the IPv4 default route, or `undefined` if there is none. Only port mapping asks.
   */
  defaultGateway?(): Promise<string | undefined>

  /**
   * One exchange of plain HTTP, for UPnP. It follows no redirect and uses no proxy.
   * A response that is malformed or too long rejects, with the `code` `EBADMSG`.
   */
  request?(request: HttpRequest, signal: AbortSignal): Promise<HttpResponse>

  /**
   * Until `signal` aborts, calls back at each change of network that `interfaces` would not show
   */
  watch?(onChange: () => void, signal: AbortSignal): void
}

/**
 * All that a node takes from the machine it runs on. The simulator has its own.
 */
export interface Platform {
  readonly clock: Clock
  readonly random: Random
  readonly network: Network
  readonly crypto: CryptoBackend

  /**
   * Without it the node has only UDP
   */
  readonly web?: Web
}
