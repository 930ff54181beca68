import { bisect } from '../base/bisect.ts'
import { distance, limitSubnets } from '../lookup/shortlist.ts'
import { compareDistance, subnetOf } from '../wire/index.ts'
import { MAX_SKEW } from './record.ts'
import type { KademliaContext } from './context.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address, Contact, Family, NodeId } from '../wire/index.ts'

const DENSITY_SAMPLE = 20

/**
 * However many nodes one /24 has, it casts no more votes than this
 */
const VOTES_PER_SUBNET = 2

export function majority (count: number): number {
  return (count >> 1) + 1
}

export function otherFamily (family: Family): Family {
  return family === 4 ? 6 : 4
}

/**
 * Whether `id` is among the `count` closest to `keyId`, given the closest of the other nodes in order
 */
export function isAmong (id: NodeId, keyId: NodeId, closest: Contact[], count: number): boolean {
  return closest.length < count || compareDistance(keyId, id, closest[count - 1].id) < 0
}

/**
 * Whether, by our table, readers in the other family would look for this key on mostly other nodes
 */
export function familiesDiverge ({ routing, settings }: KademliaContext & { routing: Routing }, keyId: NodeId, family: Family): boolean {
  const here = new Set(routing.closest(keyId, settings.replicas, family).map(({ id }) => id))
  const there = routing.closest(keyId, settings.replicas, otherFamily(family))

  return there.length > 0 && there.filter(({ id }) => here.has(id)).length < majority(there.length)
}

/**
 * How far from any key its closest `count` nodes should reach at most, judging by the nodes around us.
 * Colluders are fewer than all nodes, so a quorum of them alone reaches further.
 */
export function plausibleReach ({ endpoint, routing }: KademliaContext & { routing: Routing }, count: number, family?: Family): number {
  const edge = routing.closest(endpoint.id, DENSITY_SAMPLE, family).at(DENSITY_SAMPLE - 1)

  // the distance to the last of them varies as the square root of their number
  return edge == null ? 1 : (count + 2.5 * Math.sqrt(count)) * distance(endpoint.id, edge.id) / DENSITY_SAMPLE
}

export interface Voter {
  readonly id: NodeId

  /**
   * Unset for this node
   */
  readonly address?: Address
}

export function limitVotes<T extends Voter> (voters: T[]): T[] {
  return limitSubnets(voters, VOTES_PER_SUBNET, ({ address }) => address == null ? undefined : subnetOf(address.host))
}

/**
 * The IDs closest to a key that anyone has named so far. A call may end before
 * its lookup does only on the word of these, so a clique further out cannot end it.
 */
export class Nearest {
  private readonly keyId: NodeId
  private readonly count: number
  private readonly ids: NodeId[] = []

  constructor (keyId: NodeId, count: number) {
    this.keyId = keyId
    this.count = count
  }

  add (id: NodeId): void {
    const rank = this.rank(id)

    if (rank < this.count && this.ids[rank - 1] !== id) {
      this.ids.splice(rank, 0, id)
      this.ids.length = Math.min(this.ids.length, this.count)
    }
  }

  /**
   * Whether this ID would be among them, were it added
   */
  admits (id: NodeId): boolean {
    return this.rank(id) < this.count
  }

  /**
   * Those of these nodes whose word counts
   */
  voters<T extends Voter> (nodes: T[]): T[] {
    return limitVotes(nodes.filter(({ id }) => this.ids.includes(id)))
  }

  private rank (id: NodeId): number {
    return bisect(this.ids, other => compareDistance(this.keyId, other, id) <= 0)
  }
}

/**
 * How far our clock is ahead, if most of these nodes put it beyond the limit
 */
export function agreedSkew (nodes: Array<{ skew?: number }>): number | undefined {
  const skews = nodes.map(({ skew }) => skew ?? 0).filter(skew => Math.abs(skew) > MAX_SKEW).sort((a, b) => a - b)

  return skews.length >= majority(nodes.length) ? skews[skews.length >> 1] : undefined
}
