import { accessor, optionalAccessor } from '../base/index.ts'
import type { NatDetector } from './interface.ts'
import type { Verdict } from './verdict.ts'
import type { Subscribable } from '../base/index.ts'
import type { Address, Family } from '../wire/index.ts'

/**
 * What other services call on the NAT detector
 */
export interface NatFindings extends Pick<NatDetector, 'state' | 'getReports'> {
  verdict(family: Family): Verdict | undefined

  /**
   * Whether all the nodes that we know can reach us unasked
   */
  isOpen(family?: Family): boolean

  /**
   * Tries to firm up a provisional verdict
   */
  settle(family: Family): Promise<void>

  /**
   * A node that came to us unasked before a restart has answered at the same address
   */
  stillReachedFrom(address: Address): void

  /**
   * A family's state or outside address has changed, or what `isOpen` says of it
   */
  readonly onChange: Subscribable

  /**
   * A stranger's packet has come in through the outside port, or probes sent to `target` have not. A first node does not know its `host`.
   */
  readonly onOutsidePortTest: Subscribable<[target: Partial<Address>, open: boolean]>
}

export const natSymbol = Symbol('natDetector')
export const natOf = accessor<NatFindings>(natSymbol)
export const optionalNatOf = optionalAccessor<NatFindings>(natSymbol)
