import { unlessThrown } from '../base/index.ts'
import { FAMILIES, familyOf } from '../wire/index.ts'
import type { Network } from '../platform/interface.ts'
import type { Family } from '../wire/index.ts'

/**
 * The families to listen in: those in which the host has an address, or both if it shows none. A browser has neither.
 */
export function familiesOf (network: Network): readonly Family[] {
  if (network.obstacle != null) {
    return []
  }

  const interfaces = unlessThrown(() => network.interfaces()) ?? []
  const present = FAMILIES.filter(family => interfaces.some(({ host }) => familyOf(host) === family))

  return present.length > 0 ? present : FAMILIES
}
