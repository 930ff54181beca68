import { limitSubnets } from '../lookup/shortlist.ts'
import { subnetOf } from '../wire/address.ts'
import { compareDistance } from '../wire/id.ts'
import type { Address } from '../wire/address.ts'
import type { NodeId } from '../wire/id.ts'

/**
 * However many nodes one /24 has, it casts no more votes than this
 */
const VOTES_PER_SUBNET = 2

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
  private readonly place: NodeId
  private readonly count: number
  private readonly ids: NodeId[] = []

  constructor (place: NodeId, count: number) {
    this.place = place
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
    let rank = this.ids.length

    while (rank > 0 && compareDistance(this.place, id, this.ids[rank - 1]) < 0) {
      rank--
    }

    return rank
  }
}
