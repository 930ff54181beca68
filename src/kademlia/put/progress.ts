import { isLater } from '../record.ts'
import type { NodeId } from '../../wire/id.ts'
import type { StoreOutcome } from '../client/client.ts'
import type { SignedRecord } from '../record.ts'

/**
 * How a record has fared so far. It goes on filling in until `finished`.
 */
export class PutProgress {
  /**
   * The other nodes that acknowledged
   */
  readonly holders = new Set<NodeId>()
  readonly failures: StoreOutcome[] = []

  /**
   * The latest head shown to us that the record should have followed
   */
  later?: SignedRecord

  /**
   * This node is among the closest
   */
  near = false
  heldHere = false
  private readonly sent: Array<Promise<unknown>> = []

  /**
   * Tells whether it was stored. `holder` is left out for this node.
   */
  note (outcome: StoreOutcome, holder?: NodeId): boolean {
    if (outcome.later != null && (this.later == null || isLater(outcome.later, this.later))) {
      this.later = outcome.later
    }

    if (outcome.status !== 'stored') {
      this.failures.push(outcome)
    } else if (holder == null) {
      this.heldHere = true
    } else {
      this.holders.add(holder)
    }

    return outcome.status === 'stored'
  }

  track<T> (work: Promise<T>): Promise<T> {
    this.sent.push(work.catch(() => {}))

    return work
  }

  async finished (): Promise<void> {
    // work may track more work
    for (const work of this.sent) {
      await work
    }
  }
}
