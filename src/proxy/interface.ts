import type { Dtun } from '../dtun/interface.ts'
import type { PeerPath, UDPEndpoint } from '../endpoint/interface.ts'
import type { NatDetector } from '../nat/interface.ts'
import type { NodeManager } from '../node-manager/interface.ts'
import type { PeerInfo } from '@libp2p/interface'

export interface ProxyStatus {
  /**
   * The node has no UDP, or its UDP gets to only a few nodes, so it reaches the rest through its proxy
   */
  confined: boolean

  /**
   * What carries our packets to the first proxy, if there is one
   */
  carrier?: PeerPath['carrier']

  /**
   * The nodes that relay for us now. A global node has none.
   */
  proxies: PeerInfo[]

  /**
   * Why a proxy last turned us away or was lost: a `CapacityError` if it was full
   */
  lastFailure?: Error

  /**
   * How many nodes we relay for
   */
  clients: number
}

/**
 * Relays where no direct path exists yet: behind a NAT as a client, and on a global node as a server
 */
export interface NatProxy {
  getStatus(): ProxyStatus
}

export interface NatProxyInit {
  /**
   * How many proxies to keep behind a NAT. All but the first stand by.
   *
   * @default 2
   */
  proxyCount?: number

  /**
   * Whether to relay for others, once strangers can reach us
   *
   * @default true
   */
  serve?: boolean

  /**
   * @default 500
   */
  maxClients?: number

  /**
   * For one IPv4 address or IPv6 /64
   *
   * @default 32
   */
  maxClientsPerAddress?: number

  /**
   * How long we keep a client's lease if it is not renewed, in ms
   *
   * @default 300_000
   */
  clientLifetime?: number

  /**
   * What we relay for each client, both directions together. Beyond it the client's streams slow down.
   *
   * @default 12_500_000
   */
  clientBytesPerSecond?: number

  /**
   * The puts and gets that we do for each client. Beyond it the client does them itself.
   *
   * @default 50
   */
  clientRequestsPerSecond?: number
}

export interface NatProxyComponents {
  udpEndpoint: UDPEndpoint
  nodeManager: NodeManager
  natDetector: NatDetector
  dtun: Dtun
}
