import type { Host, Nat, Site } from './devices.ts'
import type { Link, LinkInit } from './link.ts'
import type { Clock, Random } from '../../base/index.ts'
import type { Address } from '../../wire/index.ts'

export interface NetworkInit {
  /**
   * @default 1
   */
  seed?: number

  /**
   * Virtual time moves only within `run` and `advance`, as fast as it can. Whole
   * libp2p nodes set timers of their own, and so need real time.
   *
   * @default 'virtual'
   */
  time?: 'virtual' | 'real'

  /**
   * `modelled` speeds up large runs with a cheap hash in place of signatures, key
   * agreement and encryption. It rejects altered and wrongly keyed messages, but
   * hides nothing and offers NO security.
   *
   * @default 'real'
   */
  crypto?: 'real' | 'modelled'

  /**
   * The core, which a packet crosses once between any two public addresses, at a
   * cost of 10 hops. Each public host or NAT has its own queue into it.
   */
  link?: LinkInit
}

export interface Packet {
  /**
   * The UDP payload, which must not be changed
   */
  readonly data: Uint8Array

  /**
   * In bytes, IP and UDP headers included
   */
  readonly size: number

  /**
   * As the packet reads at this point of its way: NATs rewrite both
   */
  readonly from: Address
  readonly to: Address
  readonly ttl: number

  /**
   * Missing if the packet was injected
   */
  readonly sender?: Host
  readonly sentAt: number
}

/**
 * How a packet's way ended. `unsolicited` is the verdict of a NAT or a firewall; `filtered`, of `filter()`.
 */
export type Fate =
  'delivered' | 'filtered' | 'link-cut' | 'too-big' | 'queue-full' | 'policed' | 'lost' | 'ttl-expired' |
  'no-route' | 'no-hairpin' | 'unsolicited' | 'partitioned' | 'suspended' | 'port-closed'

export interface RunOptions {
  /**
   * How many ms may pass on the network's clock
   *
   * @default 3_600_000
   */
  limit?: number
}

/**
 * Methods that return a function are undone by calling it
 */
export interface SimulatedNetwork extends Site {
  /**
   * The ms since the network was made
   */
  readonly now: number

  /**
   * Timers and seeded chance for the test's own use
   */
  readonly clock: Clock
  readonly random: Random

  /**
   * The core
   */
  readonly link: Link

  /**
   * The IP addresses that each name resolves to, and under `_dnsaddr.NAME` the TXT records of `/dnsaddr/NAME`
   */
  readonly dns: Map<string, string[]>

  /**
   * Lets time pass until `work` settles, and settles likewise. Rejects with a
   * `SimulationError` on deadlock or at the limit, and on virtual time with
   * whatever a timer or a packet handler throws. Calls may nest and overlap.
   */
  run<T>(work: Promise<T> | (() => Promise<T>), options?: RunOptions): Promise<T>

  /**
   * Lets `duration` ms pass, with all that is due up to and at their end
   */
  advance(duration: number): Promise<void>

  /**
   * Drops packets between `group` and `others`, which by default is everyone else. A NAT stands for all behind it.
   */
  partition(group: Array<Host | Nat>, others?: Array<Host | Nat>): () => void

  /**
   * Shows each packet as its host sends it
   */
  tap(observer: (packet: Packet) => void): () => void

  /**
   * Drops, as they are sent, the packets for which `keep` returns false
   */
  filter(keep: (packet: Packet) => boolean): () => void

  /**
   * Shows each packet where its way ends, and why it ended
   */
  trace(observer: (packet: Packet, fate: Fate) => void): () => void

  /**
   * Hands a packet with any source address to the public host or NAT at `to`
   */
  inject(data: Uint8Array, from: Address, to: Address): void
}
