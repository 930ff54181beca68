import { Role, accessor } from '../base/index.ts'
import type { LifetimeBounds } from './keep-alive/measure.ts'
import type { DiscoveryHandle } from '../endpoint/internal.ts'
import type { Lease } from '../lease/lease.ts'
import type { LeaseTable } from '../lease/table.ts'
import type { Address, Contact } from '../wire/index.ts'

export type { LifetimeBounds }

// for the conformance probe
export { Registrations } from './statements.ts'

/**
 * What the proxy service and `doctor` call on DTUN
 */
export interface Registrant {
  /**
   * Whether others are meant to be able to reach this node by its ID
   */
  readonly registers: boolean
  proxiesChanged(): void

  /**
   * Takes about 30 s. Rejects if no server can help.
   */
  measureLifetime(signal: AbortSignal): Promise<LifetimeBounds>
}

/**
 * What the proxy service adds to DTUN
 */
export interface Relays {
  /**
   * Our own proxies for our registration, each at all its addresses, the most needed first
   */
  proxies(): Contact[]
  leases(): Lease[]

  /**
   * Those for whom we relay
   */
  readonly clients: Pick<LeaseTable<unknown>, 'get' | 'onChange'>

  /**
   * Resolves once we have a proxy, need none, or can get none
   */
  ready(): Promise<void>

  /**
   * Tries the route through one of the peer's proxies. It never rejects.
   */
  tryCandidate(discovery: DiscoveryHandle, proxy: Contact, peerAddress: Address): Promise<boolean>
}

export const dtunSymbol = Symbol('dtun')
export const dtunOf = accessor<Registrant>(dtunSymbol)
export const relaysRole = new Role<Relays>()
