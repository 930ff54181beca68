import { RecentMap, concat } from '../base/index.ts'
import type { DgramFragment, NodeId } from '../wire/index.ts'

const MAX_INCOMPLETE = 512

/**
 * A datagram's fragments are sent together, so one that comes later belongs to another
 */
const MAX_GAP = 1_000

/**
 * v0 fragments do not say which datagram they are of. Filling a gap with
 * whatever comes next would splice two, so only an unbroken run counts.
 */
export class FragmentRuns {
  private readonly incomplete = new RecentMap<NodeId, { total: number, parts: Uint8Array[], at: number }>(MAX_INCOMPLETE)

  get size (): number {
    return this.incomplete.size
  }

  /**
   * Returns the datagram that this fragment completes
   */
  add (from: NodeId, { total, index, data }: DgramFragment, now: number): Uint8Array | undefined {
    const run = index === 0 ? { total, parts: [], at: now } : this.incomplete.get(from)
    this.incomplete.delete(from)

    if (run?.total !== total || run.parts.length !== index || now - run.at > MAX_GAP) {
      return undefined
    }

    const parts = [...run.parts, new Uint8Array(data)]

    if (parts.length === total) {
      return new Uint8Array(concat(parts))
    }

    this.incomplete.set(from, { total, parts, at: now })
  }
}
