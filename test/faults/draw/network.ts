import { SECOND } from './chance.ts'
import type { Chance } from './chance.ts'
import type { NatKind } from '../../../src/testing/index.ts'

export type Family = 4 | 6

/**
 * `subnet` is public, in the one shared /24 and /48. `office` is behind the one shared NAT.
 * A `container` has its port published as another, and behind `nat64` a host has IPv4 only by translation.
 */
export type Place = 'public' | 'subnet' | 'firewall' | 'office' | 'double-nat' | 'container' | 'nat64' | NatKind
export type Quirk = 'second-address' | 'unlisted-interfaces' | 'small-buffer' | 'narrow-hop'

export interface NodePlan {
  place: Place
  families: Family[]

  /**
   * Of its own link, one way
   */
  delay: number
  skew: number
  quirk?: Quirk
}

export interface NetworkPlan {
  /**
   * The servers come first
   */
  nodes: NodePlan[]
  servers: number

  /**
   * How many of the first nodes are bootstrap nodes
   */
  bootstrap: number

  /**
   * If set, they are given by a DNS name, which lists this many dead addresses before theirs
   */
  deadAddresses?: number
  office: NatKind

  /**
   * After how much silence every NAT forgets a mapping
   */
  natTimeout: number
  delay: number
  jitter: number
}

const CLIENT_PLACES: Array<[number, Place]> = [[5, 'port-restricted'], [3, 'symmetric'], [1, 'port-changing'], [1, 'full-cone'], [1, 'firewall'], [1, 'double-nat']]

const IPV4_PLACES: Array<[number, Place]> = [[1, 'container'], [1, 'nat64']]
const QUIRKS: Quirk[] = ['second-address', 'unlisted-interfaces', 'small-buffer', 'narrow-hop']

/**
 * A server is a proxy for 32 clients at one address, so a larger office is rightly turned away
 */
const OFFICE_PER_SERVER = 30

export function drawNetwork (chance: Chance, hostChance: Chance): NetworkPlan {
  const size = chance.between(...chance.weighted<[number, number]>([[15, [2, 4]], [45, [5, 12]], [30, [13, 24]], [6, [25, 50]], [3, [51, 90]], [1, [91, 200]]]))
  const inOffice = chance.odds(size > 50 ? 0.5 : 0.2) ? chance.pick([0.5, 1, 1]) : 0
  const inSubnet = chance.weighted([[7, 0], [1, 0.5], [2, 1]])
  const servers = inOffice === 1 ? Math.min(size - 1, Math.max(chance.between(2, 5), Math.ceil(size / OFFICE_PER_SERVER))) : Math.max(1, Math.round(size * chance.pick([0.3, 0.5, 0.8, 1])))
  const stack = chance.weighted<Family[] | 'mixed'>([[13, [4]], [2, [4, 6]], [1, [6]], [4, 'mixed']])
  const [farthest, skew] = [chance.pick([0, 10, 40]), chance.pick([0, 0, 2 * SECOND, 20 * SECOND])]

  const quirky = hostChance.pick([0, 0.2, 0.6])

  const placeOf = (index: number): Place => {
    if (index < servers) {
      return chance.odds(inSubnet) ? 'subnet' : 'public'
    }

    return chance.odds(inOffice) ? 'office' : chance.weighted(String(stack) === '4' ? [...CLIENT_PLACES, ...IPV4_PLACES] : CLIENT_PLACES)
  }

  const familiesOf = (index: number): Family[] => {
    if (stack !== 'mixed') {
      return stack
    }

    return index < servers ? [4, 6] : chance.pick<Family[]>([[4], [6], [4, 6]])
  }

  return {
    nodes: Array.from({ length: size }, (_, index) => ({ place: placeOf(index), families: familiesOf(index), delay: chance.between(0, farthest), skew: chance.between(-skew, skew), quirk: hostChance.odds(quirky) ? hostChance.pick(QUIRKS) : undefined })),
    servers,
    bootstrap: Math.min(servers, chance.pick([1, 1, 2, 3])),
    deadAddresses: chance.odds(0.2) ? chance.pick([0, 2, 10]) : undefined,
    office: chance.pick<NatKind>(['port-restricted', 'port-restricted', 'symmetric']),
    natTimeout: hostChance.pick([10, 30, 30, 300]) * SECOND,
    delay: chance.pick([2, 10, 25]),
    jitter: chance.pick([0, 0, 5])
  }
}
