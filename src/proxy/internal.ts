import { Role } from '../base/index.ts'
import type { Channel, MessageSource } from '../endpoint/internal.ts'

/**
 * What Kademlia calls on the proxy service, to put and get through a proxy. None of it is public.
 */
export interface Delegation {
  /**
   * The channel to the proxy that should do our lookups. There is one only while we are
   * confined, and behind a symmetric NAT, where every node that we ask costs a mapping.
   */
  delegate(): Channel | undefined

  /**
   * Whether the sender is one of our clients and within its request rate. Each call counts as a request.
   */
  admit(from: MessageSource): boolean
}

export const delegationRole = new Role<Delegation>()

/**
 * A node that a web port let in is confined until it has checked UDP, so a report on the network waits for that
 */
export const udpCheckRole = new Role<{ checked(): Promise<void> }>()
