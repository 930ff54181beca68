import { sameAddress } from '../wire/index.ts'
import type { NatState } from './interface.ts'
import type { Address, Scope } from '../wire/index.ts'

export interface Observation {
  readonly observer: Address
  readonly observed: Address
}

/**
 * The most that is known to get in to our port
 *
 * - `nothing`: no probe arrived
 * - `some`: one did, but from an IP that we had sent to, and nothing has settled whether that mattered
 * - `known-ips`: only probes from IPs that we had sent to get in
 * - `anyone`: a stranger's do too
 */
export type Admits = 'nothing' | 'some' | 'known-ips' | 'anyone'

export interface Evidence {
  /**
   * The scope of the observers
   */
  readonly scope: Scope
  readonly observations: Observation[]

  /**
   * Some observer saw an address that is not one of this host's own
   */
  readonly translated: boolean
  readonly admits: Admits
}

export interface Verdict extends Evidence {
  readonly state: NatState

  /**
   * A larger network could still show otherwise
   */
  readonly provisional: boolean

  /**
   * Where peers see us, if they agree on that
   */
  readonly outside?: Address
}

/**
 * An address that observers on two IPs agree on. One liar can neither make nor break that.
 */
function agreedAddress (observations: Observation[]): Address | undefined {
  return observations.find(a => observations.some(b => a.observer.host !== b.observer.host && sameAddress(a.observed, b.observed)))?.observed
}

export function judge (evidence: Evidence): Verdict {
  const { observations, translated, admits, scope } = evidence
  const verdict = (state: NatState, provisional: boolean, outside?: Address): Verdict => ({ ...evidence, state, provisional, outside })

  if (observations.length === 0) {
    return verdict('unknown', true)
  }

  const agreed = agreedAddress(observations)
  const [{ observed: first }] = observations

  // even if it lets everyone in, a symmetric NAT leaves no one address to hand out
  if (translated && agreed == null && observations.some(({ observed }) => !sameAddress(observed, first))) {
    return verdict('symmetric', false)
  }

  if (admits === 'anyone') {
    return verdict('global', translated && agreed == null, agreed ?? first)
  }

  if (admits === 'some' && !translated) {
    // on loopback or a LAN no better stranger will ever come
    return verdict('global', scope === 'global', agreed ?? first)
  }

  return agreed == null ? verdict('nat', true) : verdict('cone', admits === 'some', agreed)
}
