import type { LinkInit } from './link.ts'
import type { RouterInit } from './router.ts'

/**
 * How much of the remote address matters to a NAT, as RFC 4787 names it
 */
export type NatBehavior = 'endpoint-independent' | 'address-dependent' | 'address-and-port-dependent'

/**
 * - `full-cone`: one outside port for a socket, which anyone may send to
 * - `port-restricted`: the same, but only addresses that the socket has sent to may
 * - `port-changing`: port-restricted, with `remapAfterProbe`
 * - `symmetric`: a random outside port for each destination
 */
export type NatKind = 'full-cone' | 'port-restricted' | 'port-changing' | 'symmetric'

export interface NatSettings {
  /**
   * Which destinations share an outside port
   *
   * @default 'endpoint-independent'
   */
  mapping?: NatBehavior

  /**
   * Who may send to an outside port. It holds for IPv6 too, which is not translated.
   *
   * @default 'address-and-port-dependent'
   */
  filtering?: NatBehavior

  /**
   * `preserve` keeps the inside port if it is free
   *
   * @default 'preserve'
   */
  portAllocation?: 'preserve' | 'random'

  /**
   * As on some Linux routers: after an unsolicited packet from X to an outside
   * port, flows to X cannot use that port until `timeout` has passed. Once a
   * socket has been given another port so, all its new flows take that one.
   *
   * @default false
   */
  remapAfterProbe?: boolean

  /**
   * The idle ms after which a mapping, or one remote address's right to use it, is forgotten
   *
   * @default 30_000
   */
  timeout?: number

  /**
   * Whether inbound packets keep a mapping alive too
   *
   * @default false
   */
  inboundRefresh?: boolean

  /**
   * In a full table, a new mapping evicts the least recently used
   *
   * @default 16_384
   */
  maxMappings?: number

  /**
   * Whether hosts inside can reach each other at the outside address
   *
   * @default false
   */
  hairpin?: boolean
}

export interface NatInit extends NatSettings {
  /**
   * A preset, which the other settings override
   *
   * @default 'port-restricted'
   */
  kind?: NatKind

  /**
   * The outside IPv4 address
   *
   * @default a new one; on the internet, in a /24 of its own
   */
  ip?: string

  /**
   * Makes it a NAT64 with a DNS64, for this prefix; `true` means `64:ff9b::/96`. Hosts inside then get only IPv6 by default.
   *
   * @default false
   */
  nat64?: boolean | string

  /**
   * Has it map ports for hosts that ask, by PCP, NAT-PMP and UPnP
   *
   * @default false
   */
  portMapping?: boolean | RouterInit

  /**
   * The uplink, which all hosts inside share
   */
  link?: LinkInit
}
