import { CapacityError } from '../../base/index.ts'
import { agreedSkew, majority } from '../closest.ts'
import { ClockSkewError, NoPeersError, StoreFailedError } from '../errors.ts'
import { MAX_SKEW, isLater } from '../record.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { StoreOutcome } from '../client/client.ts'
import type { PutResult } from '../interface.ts'
import type { SignedRecord } from '../record.ts'

const REASONS: Record<StoreOutcome['status'], string> = {
  stored: 'stored it',
  superseded: 'had a later record by this publisher',
  expired: 'found it expired already',
  'post-dated': 'found it dated in the future',
  'too-long-lived': 'refused so long a lifetime',
  'too-large': 'refused so large a value',
  full: 'had no room left for this publisher or address',
  busy: 'stayed too busy',
  'not-serving': 'no longer held records',
  invalid: 'could not verify it',
  'write-failed': 'could not write to disk',
  silent: 'did not answer',
  congested: 'could not be asked, with so many of our requests waiting',
  'no-stream': 'could not be reached by RDP, which so large a value needs'
}

/**
 * The stores to the closest nodes of one address family
 */
export class StoreRound {
  readonly targets: Contact[]
  private readonly minReplicas: number
  private live: number
  private stored = 0

  /**
   * A node that is `near` the key is one of the replicas itself
   */
  constructor (closest: Contact[], replicas: number, near: boolean, minReplicas: number) {
    this.targets = closest.slice(0, near ? Math.max(1, minReplicas, replicas - 1) : replicas)
    this.minReplicas = minReplicas
    this.live = this.targets.length
  }

  /**
   * Tells whether most of the live targets, or spares in their stead, now hold the record
   */
  note ({ status }: StoreOutcome, isTarget: boolean): boolean {
    this.stored += Number(status === 'stored')
    this.live -= Number(isTarget && status === 'silent')

    return this.stored >= Math.max(this.minReplicas, majority(this.live))
  }
}

/**
 * How a record has fared so far, which goes on filling in until `finished`.
 * This file does no I/O, and is the only judge of "enough replicas".
 */
export class PutProgress {
  readonly minReplicas: number

  /**
   * The other nodes that acknowledged
   */
  readonly holders = new Set<NodeId>()
  readonly failures: StoreOutcome[] = []

  /**
   * The first of them, which can later be asked whether it still has the record
   */
  witness?: Contact

  /**
   * How many a proxy says that it stored on
   */
  private byProxy = 0

  /**
   * The latest head shown to us that the record should have followed
   */
  later?: SignedRecord

  /**
   * This node is among the closest
   */
  near = false
  heldHere = false
  private readonly answers: StoreOutcome[] = []
  private readonly sent: Array<Promise<unknown>> = []

  constructor (minReplicas: number) {
    this.minReplicas = minReplicas
  }

  get replicas (): number {
    return this.holders.size + this.byProxy
  }

  get hasMinimum (): boolean {
    return this.replicas >= this.minReplicas
  }

  /**
   * Whether the put may end before its lookup does. One vote is too easily a liar's.
   */
  isEnoughFromLookup (votes: number, replicas: number): boolean {
    return votes >= Math.max(2, majority(replicas), this.minReplicas)
  }

  /**
   * Whether we may spare ourselves the work
   */
  isEnoughFromProxy (replicas: number): boolean {
    return replicas >= Math.max(1, this.minReplicas)
  }

  /**
   * Whether the minimum is met only with the help of v0 nodes
   */
  standsByUnsigned (unsigned?: PutResult): boolean {
    return !this.hasMinimum && this.reached(unsigned) >= this.minReplicas
  }

  /**
   * What the put resolves with. Throws, naming the cause, if too few nodes stored the record.
   */
  conclude (unsigned?: PutResult): PutResult {
    const replicas = this.replicas + (unsigned?.replicas ?? 0)
    const skew = this.answers.some(({ outranked }) => outranked) ? agreedSkew(this.answers) : undefined

    // it is stored, but beneath a record that it should have followed
    if (skew != null) {
      throw new ClockSkewError(skew, MAX_SKEW)
    }

    if (this.reached(unsigned) < Math.max(this.minReplicas, this.heldHere ? 0 : 1)) {
      throw this.explain(replicas)
    }

    return { ...unsigned, replicas }
  }

  /**
   * Tells whether it was stored. `holder` is left out for this node.
   */
  note (outcome: StoreOutcome, holder?: Contact): boolean {
    if (outcome.later != null && (this.later == null || isLater(outcome.later, this.later))) {
      this.later = outcome.later
    }

    if (outcome.skew != null) {
      this.answers.push(outcome)
    }

    if (outcome.status !== 'stored') {
      this.failures.push(outcome)
    } else if (holder == null) {
      this.heldHere = true
    } else {
      this.holders.add(holder.id)
      this.witness ??= { id: holder.id, address: holder.address }
    }

    return outcome.status === 'stored'
  }

  /**
   * A proxy that stored on nobody is believed only with a `later` head as proof
   */
  noteProxy (replicas: number, later?: SignedRecord): void {
    this.byProxy = replicas
    this.later = later

    if (replicas === 0) {
      this.failures.push({ status: 'superseded', later })
    }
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

  private reached (unsigned?: PutResult): number {
    return this.replicas + (unsigned?.replicas ?? 0) + (unsigned?.unconfirmed ?? 0)
  }

  /**
   * Why no more nodes stored it
   */
  explain (replicas = this.replicas): Error {
    const { failures } = this
    const skew = agreedSkew(failures)

    if (replicas === 0 && failures.length === 0) {
      return new NoPeersError('no peers to store on: this node knows no serving node that answers; check the bootstrap addresses, or pass minReplicas: 0 to store locally')
    }

    if (skew != null) {
      return new ClockSkewError(skew, MAX_SKEW)
    }

    const counts = new Map<StoreOutcome['status'], number>()
    failures.forEach(({ status }) => counts.set(status, (counts.get(status) ?? 0) + 1))
    const causes = [...counts].map(([status, count]) => `${count} ${REASONS[status]}`).join(', ')
    const message = `${replicas} of the ${Math.max(1, this.minReplicas)} nodes needed stored the record: ${causes === '' ? 'no more are known' : causes}`

    return counts.get('congested') === failures.length ? new CapacityError(message) : new StoreFailedError(message, replicas, Object.fromEntries(counts))
  }
}
