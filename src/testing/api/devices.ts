import type { Link, LinkInit } from './link.ts'
import type { NatBehavior, NatInit, NatKind, NatSettings } from './nat.ts'
import type { MappedPort } from './router.ts'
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

export interface ReceiveBufferInit {
  /**
   * The bytes of payload that each socket holds. Packets beyond them are dropped.
   *
   * @default 212_992
   */
  size?: number

  /**
   * How many ms the process takes to get round to reading
   *
   * @default 1
   */
  readInterval?: number
}

export interface NarrowHopInit {
  /**
   * @default 1492
   */
  mtu?: number

  /**
   * It answers a larger packet with ICMP. As Linux does, the host then sends such packets to that IP as fragments for 10 minutes.
   *
   * @default true
   */
  icmp?: boolean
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
   * Outside ports that the host's NAT passes to other ports inside, as `{ 14000: 4000 }`.
   * As with a container, only answers leave from them.
   */
  publish?: Record<number, number>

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

  /**
   * If false, listing the interfaces throws, as on Android
   *
   * @default true
   */
  listsInterfaces?: boolean

  /**
   * Without it, every packet is read as it arrives
   */
  receiveBuffer?: ReceiveBufferInit

  /**
   * A hop with a small MTU on the host's way out of its LAN. Like real ones, the host's sockets then cannot forbid IP fragments.
   */
  narrowHop?: NarrowHopInit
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

  /**
   * How many packets it has sent as IP fragments, because of its `narrowHop`
   */
  readonly fragmented: number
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
   * Behind a NAT64 it gets only IPv6, and on leaving one it gets IPv4 too.
   */
  moveTo(site: Site, ip?: string | string[]): void

  /**
   * Gives the host this address too, or a new one of this family, and returns it. A new IPv6 address is a privacy
   * address in the same /64. As on Linux, wildcard sockets send from the oldest IPv4 address and the newest IPv6 address.
   */
  addAddress(ip: string | 4 | 6): string
  removeAddress(ip: string): void

  /**
   * Makes all that needs a new file descriptor fail with `EMFILE`, for `duration` ms or until the returned function is called
   */
  exhaustDescriptors(duration?: number): () => void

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
   * The ports that it has mapped on request. Whatever makes it forget its mappings ends these too.
   */
  readonly mappedPorts: MappedPort[]

  /**
   * Changes the given settings, and forgets all mappings
   */
  set(changes: NatKind | Omit<NatInit, 'ip' | 'link' | 'nat64'>): void

  /**
   * Forgets all mappings, as a reboot does
   */
  forget(): void

  /**
   * Takes a new outside address, and forgets all mappings
   */
  renumber(ip?: string): void
}
