import { familyOf, mayIntroduce, scopeOf } from '../../wire/index.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { NatFindings } from '../../nat/internal.ts'
import type { Address, PunchSignal } from '../../wire/index.ts'

/**
 * Where the two ends of a punch are
 */
export interface PunchEnds {
  /**
   * Our address and the peer's, as the rendezvous sees them
   */
  readonly ours: Address
  readonly theirs: Address

  /**
   * The peer's address in the other family, for which we have only its word
   */
  readonly alternate?: Address
}

export function endsOf (ours: Address, theirs: Address, { alternate }: PunchSignal): PunchEnds {
  const fits = alternate != null && familyOf(alternate.host) !== familyOf(theirs.host) && mayIntroduce(theirs, alternate)

  return { ours, theirs, alternate: fits ? alternate : undefined }
}

export function canPunch ({ udp }: Endpoint, { theirs, alternate }: PunchEnds): boolean {
  return [theirs, alternate].some(address => address != null && udp.socketFor(address) != null)
}

/**
 * Our outside address in the family in which the rendezvous does not see us
 */
export function ownAlternate ({ endpoint, nat }: { endpoint: Endpoint, nat: NatFindings }, ours: Address): Address | undefined {
  const family = familyOf(ours.host) === 4 ? 6 : 4
  const verdict = nat.verdict(family)

  // a global address of our own needs no observer, and a network may have none in that family
  return [verdict?.outside, verdict?.observations.at(0)?.observed, ...endpoint.localAddresses()]
    .find(address => address != null && familyOf(address.host) === family && scopeOf(address.host) === 'global')
}
