import type { Link, LinkInit } from './link.ts'
import type { NatBehavior, NatInit, NatKind, NatSettings } from './nat.ts'
import type { Platform, Socket } from '../../platform/interface.ts'
import type { Address } from '../../wire/index.ts'

/**
 * A place to plug things in: the internet, or the LAN behind a NAT
 */
export interface Site {
  addHost(init?: HostInit): Host
  addNat(init?: NatInit | NatKind): Nat
}

export interface FirewallInit {
  /**
   * @default 'address-and-port-dependent'
   */
  filtering?: NatBehavior

  /**
   * @default 30_000
   */
  timeout?: number

  /**
   * Ports that are open to all
   */
  allow?: number[]
}

export interface HostInit {
  /**
   * @default a new address for each family: private for IPv4 on a LAN, otherwise in a /24 or /48 of its own
   */
  ip?: string | string[]

  /**
   * @default those of `ip`, or else [4]
   */
  families?: Array<4 | 6>

  /**
   * The host's own link, which packets cross on top of the core
   */
  link?: LinkInit

  /**
   * Puts the host behind a new NAT of its own
   *
   * @default 'public'
   */
  nat?: 'public' | NatKind | NatInit

  /**
   * Ports that the host's NAT passes to it, unchanged and unfiltered, as a cloud's 1:1 NAT does
   */
  forward?: number[]

  /**
   * Lets in only what answers a packet that the host sent
   *
   * @default false
   */
  firewall?: boolean | FirewallInit

  /**
   * By how many ms the host's date is ahead
   *
   * @default 0
   */
  clockSkew?: number
}

export interface Traffic {
  packets: number

  /**
   * IP and UDP headers included
   */
  bytes: number
}

/**
 * A socket for a test to send and receive bytes by hand. Its `address` has the
 * host's IP in place of a wildcard.
 */
export interface RawSocket extends Socket {
  readonly received: Array<{ data: Uint8Array, from: Address, at: number }>

  /**
   * The codes of failed sends
   */
  readonly errors: string[]
  onPacket?(data: Uint8Array, from: Address): void
}

export interface Host {
  /**
   * Give this to `udpEndpoint()` or `createNode()` to run them here
   */
  readonly platform: Platform

  /**
   * The first of `ips`, which has IPv4 before IPv6
   */
  readonly ip: string
  readonly ips: readonly string[]
  readonly link: Link

  /**
   * The nearest NAT that the host is behind
   */
  readonly nat?: Nat
  readonly sent: Readonly<Traffic>
  readonly received: Readonly<Traffic>
  readonly pendingTimers: number
  readonly openSockets: number
  clockSkew: number

  /**
   * Freezes timers and the monotonic clock, and drops packets, until `resume()`. The date goes on.
   */
  suspend(): void
  resume(): void

  /**
   * Ends all that runs here without a word, as a power cut does: its timers
   * never fire, so do not wait for it to stop. The host comes back at once,
   * with free ports and a new `platform`.
   */
  kill(): void

  /**
   * Kills the host and takes it off the network, so that its memory can be freed
   */
  remove(): void

  /**
   * Plugs the host in elsewhere, with new addresses. Wildcard sockets go on working.
   */
  moveTo(site: Site, ip?: string | string[]): void

  /**
   * Makes sends fail with a code such as `ENOBUFS`, for `duration` ms or until the returned function is called
   */
  failSends(code: string, duration?: number): () => void

  /**
   * By default on a free port, and on the wildcard address of the host's first family
   */
  openSocket(port?: number, ip?: string): RawSocket
}

/**
 * A router, and the LAN behind it. Passing it costs a packet one hop of its TTL.
 */
export interface Nat extends Site {
  /**
   * The outside address
   */
  readonly ip: string
  readonly link: Link

  /**
   * The NAT that this one is behind
   */
  readonly nat?: Nat
  readonly settings: Readonly<Required<NatSettings>>

  /**
   * How many mappings are live now, the most there have been, and how many a full table has evicted
   */
  readonly mappings: number
  readonly peakMappings: number
  readonly evictions: number

  /**
   * Changes the given settings, and forgets all mappings
   */
  set(changes: NatKind | Omit<NatInit, 'ip' | 'link'>): void

  /**
   * Forgets all mappings, as a reboot does
   */
  forget(): void

  /**
   * Takes a new outside address, and forgets all mappings
   */
  renumber(ip?: string): void
}
