import type { Stats } from '../base/index.ts'
import type { Address, AddressLike, NamedAddress, WebAddress, WebScheme } from '../wire/index.ts'
import type { Logger } from '@libp2p/interface'

/**
 * Of a WebSocket to a web port
 */
export const SUBPROTOCOL = 'tesseras.1'

/**
 * TCP, TLS and the upgrade take three round trips before our first, so on a slow link a dial has to outlast an attempt to join
 */
export const WEB_DIAL_TIMEOUT = 20_000

/**
 * The paths of two PEM files
 */
export interface CertificateFiles {
  /**
   * The certificate, followed by its chain
   */
  cert: string
  key: string
}

export interface WebInit {
  /**
   * Where to open the web port, as `HOST:PORT`, for clients that have no UDP and for browsers
   *
   * @default []
   */
  listen?: AddressLike[]

  /**
   * The web addresses to give out in place of those that the node sees itself, as behind a reverse proxy
   */
  announce?: AddressLike[]

  /**
   * When a bootstrap node stays silent over UDP, try TCP to its port 443 and to the same port number
   *
   * @default true
   */
  fallback?: boolean

  /**
   * `true` for a self-made certificate, or files that are read again when they change, or `false` for plain HTTP behind a reverse proxy
   *
   * @default true
   */
  tls?: boolean | CertificateFiles

  /**
   * Take browsers by WebRTC too, which needs the package node-datachannel. With `true` the node does not start if it cannot.
   *
   * @default on unless `tls` is `false`, with a warning if it cannot
   */
  webrtc?: boolean

  /**
   * The folder that keeps the self-made certificate. With none, each start has a new one, and so new addresses.
   *
   * @default the `dataDir` of `createNode`
   */
  dataDir?: string

  /**
   * The IP addresses whose `X-Forwarded-For` header is believed
   *
   * @default []
   */
  reverseProxies?: string[]

  /**
   * How many clients the web port holds, those in their handshake included
   *
   * @default 1024
   */
  maxConnections?: number

  /**
   * How many of them may come from one IPv4 address or IPv6 /64
   *
   * @default 64
   */
  maxConnectionsPerIp?: number

  /**
   * How long a client has from connecting until it can send packets, in ms
   *
   * @default 10_000
   */
  handshakeTimeout?: number
}

/**
 * The options that concern the port, checked and with their defaults
 */
export interface WebPortSettings extends Required<Omit<WebInit, 'listen' | 'announce' | 'fallback' | 'webrtc' | 'dataDir'>> {
  listen: NamedAddress[]
  webrtc?: boolean
  dataDir?: string
}

/**
 * Carries whole packets between a client and a web port
 */
export interface WebConnection {
  readonly scheme: WebScheme

  /**
   * Never throws. While the other end is not reading, packets are dropped. The caller must not change `packet` afterwards.
   */
  send(packet: Uint8Array): void

  /**
   * Lets out what was sent before, if it can do so promptly. No event follows.
   */
  close(): void
}

export interface WebConnectionEvents {
  /**
   * The receiver owns `packet`, and decrypts it in place
   */
  onPacket(packet: Uint8Array): void

  /**
   * The other end has closed the connection, or it has failed. Once.
   */
  onClose(reason: Error): void

  /**
   * A connection that we dialled has dropped a packet, since too many were waiting to go
   */
  onDrop?(): void
}

/**
 * Where a UDP packet claims to come from, and the way back
 */
export interface UdpSender {
  readonly address: Address
  send(packet: Uint8Array): void
}

/**
 * Returns whether the packet was for the web port. The node gets those that were not.
 */
export type UdpFilter = (packet: Uint8Array, from: UdpSender) => boolean

/**
 * What a web port needs of its node
 */
export interface WebPortOwner {
  readonly log: Logger
  readonly stats: Stats

  /**
   * A client at this IP address has finished the carrier's own handshake
   */
  accept(connection: WebConnection, host: string): WebConnectionEvents
  warn(warning: Error): void

  /**
   * Takes UDP at this address until the node stops, through the node's own sockets if it listens
   * there too. Resolves to what those sockets are bound to, and rejects with `ListenError`.
   */
  listenUdp(address: Address, filter: UdpFilter): Promise<Address[]>
}

export interface WebPort {
  /**
   * The ways in as they are now, best first. A host may be a wildcard, which the endpoint fills in.
   */
  addresses(): WebAddress[]

  /**
   * Ends every connection, and frees the ports
   */
  close(): Promise<void>
}

/**
 * The connections that get through where UDP does not, or where there are no sockets
 */
export interface Web {
  /**
   * Why this platform cannot dial such an address, if it cannot
   */
  obstacle(address: WebAddress): string | undefined

  /**
   * Rejects with an error whose message tells the user why, or with the signal's reason. No event comes before it resolves.
   */
  dial(address: WebAddress, events: WebConnectionEvents, signal: AbortSignal): Promise<WebConnection>

  /**
   * Rejects with `ListenError`
   */
  listen?(settings: WebPortSettings, owner: WebPortOwner): Promise<WebPort>
}
