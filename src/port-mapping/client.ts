import { scopeOf } from '../wire/index.ts'
import type { PortMappingProtocol } from './interface.ts'
import type { Clock, Counters, Random } from '../base/index.ts'
import type { Log } from '../endpoint/internal.ts'
import type { Network } from '../platform/interface.ts'
import type { Address } from '../wire/index.ts'

/**
 * The seconds that we ask for, as RFC 6886 recommends
 */
export const LEASE_SECONDS = 7200

export const MAPPING_EVENTS = ['mapped', 'renewed', 'lost', 'failed', 'removed', 'bad_answers'] as const

export interface MappingContext {
  readonly clock: Clock
  readonly random: Random
  readonly network: Network
  readonly log: Log
  readonly counters: Counters<typeof MAPPING_EVENTS[number]>
}

/**
 * The two ends of a mapping's inside
 */
export interface GatewayLink {
  readonly gateway: string

  /**
   * Our listening socket, as the gateway sees it
   */
  readonly inside: Address
}

export interface PortGrant {
  readonly outsidePort: number
  readonly routerAddress?: string
  readonly seconds: number
}

/**
 * One protocol, spoken with one gateway about one socket. Each call ends in bounded time, or rejects with the reason in words.
 */
export interface MappingClient {
  readonly protocol: PortMappingProtocol

  /**
   * Resolves if the gateway speaks the protocol. It changes nothing there.
   */
  discover(signal: AbortSignal): Promise<void>

  /**
   * Makes or renews the mapping. The gateway may choose another port than the one suggested.
   */
  map(suggestedPort: number, signal: AbortSignal): Promise<PortGrant>

  /**
   * False if the gateway has restarted or has another address since. It changes nothing there.
   */
  holds(grant: PortGrant, signal: AbortSignal): Promise<boolean>
  unmap(grant: PortGrant, signal: AbortSignal): Promise<void>
}

/**
 * A router whose uplink is down claims 0.0.0.0
 */
export function usableAddress (host: string): string | undefined {
  return scopeOf(host) === 'unusable' ? undefined : host
}
