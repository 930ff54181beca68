import type { Address, NodeId, WebScheme } from '../../wire/index.ts'

/**
 * - `udp`: straight from a socket of ours, so each end sees the other's NAT mapping
 * - `web`: a connection between a client and a web port
 * - `relay`: inside our channel to a proxy, on whose word we take the address
 */
export type RouteKind = 'udp' | 'web' | 'relay'

/**
 * One way to get a packet to a peer: a socket and an address, a web connection, or a proxy
 */
export interface Route {
  readonly kind: RouteKind

  /**
   * Equal for equal routes
   */
  readonly key: string
  readonly address: Address

  /**
   * The proxy, if relayed
   */
  readonly via?: NodeId

  /**
   * Of a web connection
   */
  readonly scheme?: WebScheme

  /**
   * It leaves through a socket that will not stay, so we do not serve on it
   */
  readonly temporary?: boolean

  /**
   * It leaves from another outside port than the one that strangers reach us at
   */
  readonly outbound?: boolean

  /**
   * The address of ours that the peer sent to, and so expects to hear from
   */
  readonly local?: string

  /**
   * What it carries with no probe, if that is not the base size
   */
  readonly basePacketSize?: number

  /**
   * The largest packet worth probing for
   */
  maxPacketSize(): number
  send(packet: Uint8Array): void

  /**
   * Room for the packet that is sent next, where that spares an allocation or a copy
   */
  reserve?(length: number): Uint8Array

  /**
   * Ends the batch, if the route makes batches
   */
  flush?(): void

  /**
   * Keeps the route's socket open until the returned function is called
   */
  retain?(): () => void

  /**
   * An authenticated packet has come by an equal route, perhaps to another of our addresses
   */
  follow?(arrival: Route): void
}

/**
 * Moves packets, unchanged, between this node and the addresses that it can reach
 */
export interface Carrier {
  routeTo(address: Address): Route | undefined

  /**
   * Whether there is such a route, without making one
   */
  canReach(address: Address): boolean
  close(): Promise<void>
}

export type PacketHandler = (packet: Uint8Array, route: Route) => void
