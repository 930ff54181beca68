import { distance } from '../../lookup/shortlist.ts'
import { compareDistance } from '../../wire/index.ts'
import { Nearest, agreedSkew, limitVotes, majority } from '../closest.ts'
import { isPlausible, standing, versionAt } from '../record.ts'
import type { NodeId } from '../../wire/index.ts'
import type { Voter } from '../closest.ts'
import type { SignedRecord } from '../record.ts'

/**
 * So many of the closest nodes with nothing make a miss, however many others are silent
 */
const SURE_MISS = 3
const MAX_IGNORED_CLAIMS = 2

/**
 * What one node holds under the key, checked
 */
export interface ReplicaAnswer extends Voter {
  /**
   * It counts itself among the closest, so its copy is no cached or left-over one
   */
  readonly near: boolean

  /**
   * How far our clock is ahead of its own
   */
  readonly skew: number
  readonly claimant?: NodeId
  readonly records: SignedRecord[]
}

export interface Repair {
  readonly to: ReplicaAnswer
  readonly records: SignedRecord[]
}

/**
 * Merges the answers to one get. It does no I/O, and its verdict does not depend on their order.
 */
export class ReadQuorum {
  /**
   * How many votes decide
   */
  readonly size: number
  private readonly keyId: NodeId
  private readonly replicas: number
  private readonly reach: number
  private readonly answers: ReplicaAnswer[] = []
  private readonly records = new Map<string, SignedRecord>()
  private readonly nearest: Nearest

  /**
   * For each answer with a record that our clock would drop, how far ahead of that record the clock is
   */
  private readonly implausible: number[] = []

  /**
   * `reach` is how far from the key a voter may be, as a fraction of the key space
   */
  constructor (keyId: NodeId, replicas: number, size: number, reach: number) {
    this.reach = reach
    this.keyId = keyId
    this.replicas = replicas
    this.size = size
    this.nearest = new Nearest(keyId, replicas)
  }

  hearOf (id: NodeId): void {
    this.nearest.add(id)
  }

  add (answer: ReplicaAnswer, now: number): void {
    const records = answer.records.filter(record => isPlausible(record, now))
    const dropped = answer.records.find(record => !isPlausible(record, now))

    if (dropped != null) {
      this.implausible.push(now - (dropped.expires < now ? dropped.expires : dropped.version / versionAt(1)))
    }

    for (const record of records) {
      if (this.records.get(record.id)?.body == null) {
        this.records.set(record.id, record)
      }
    }

    this.hearOf(answer.id)
    this.answers.push({ ...answer, records })
  }

  /**
   * An empty answer is no vote: a newcomer has nothing yet, and a withholder says the same
   */
  get decided (): boolean {
    if (this.size === 1) {
      return this.records.size > 0
    }

    if (this.answers.length < this.size) {
      return false
    }

    const votes = this.answers.filter(({ id, near, records }) => near && records.length > 0 && distance(this.keyId, id) <= this.reach)

    return this.nearest.voters(votes).length >= this.size
  }

  /**
   * Whether the answers say anything, given how many of the closest nodes stayed silent and whether we are one of them ourselves
   */
  isConclusive (silent: number, weAreNear: boolean): boolean {
    const others = this.answers.filter(({ near, address }) => near && address != null).length

    return this.records.size > 0 || others + Number(weAreNear) >= Math.min(SURE_MISS, silent)
  }

  /**
   * Whether these nodes, which have only claimed to have records, are few, and fewer than those
   * that delivered. A claim proves nothing, and a liar or two must not fail every get of a key.
   */
  outnumbers (claimants: Voter[]): boolean {
    const delivered = this.answers.filter(({ near, records }) => near && records.length > 0)

    return claimants.length <= MAX_IGNORED_CLAIMS && delivered.length > claimants.length
  }

  /**
   * What stands, newest first, heads and tombstones included
   */
  winners (): SignedRecord[] {
    return standing([...this.records.values()])
  }

  /**
   * The `unique` publisher that most of the closest nodes have held longest. Of equals, the closest node's.
   */
  claimant (): NodeId | undefined {
    const standing = new Set(this.winners().filter(({ kind, body }) => kind === 'unique' && body != null).map(({ publisher }) => publisher))
    const votes = new Map<NodeId, number>()

    for (const { claimant } of this.closest(this.answers.filter(({ claimant }) => claimant != null && standing.has(claimant)))) {
      if (claimant != null) {
        votes.set(claimant, (votes.get(claimant) ?? 0) + 1)
      }
    }

    return [...votes].sort((a, b) => b[1] - a[1])[0]?.[0]
  }

  /**
   * What each of the closest nodes lacks. The claimant's records lead, so that a newcomer inherits the claim.
   */
  repairs (): Repair[] {
    const winners = this.winners()
    const stale = this.closest(this.answers.filter(({ near }) => near)).flatMap(to => {
      const has = new Set(to.records.map(({ id }) => id))
      const publishers = new Set(to.records.map(({ publisher }) => publisher))
      // a bare head is of use only where there is something for it to replace
      const records = winners.filter(({ id, kind, body, publisher }) => !has.has(id) && (body != null || kind === 'tombstone' || publishers.has(publisher)))

      return records.length === 0 ? [] : [{ to, records }]
    })
    const claimant = stale.length === 0 ? undefined : this.claimant()

    stale.forEach(({ records }) => records.sort((a, b) => Number(b.publisher === claimant) - Number(a.publisher === claimant)))

    return stale
  }

  /**
   * The last node on the way that had nothing, provided that a true holder answered and no cache feeds a cache
   */
  cacheSite (): ReplicaAnswer | undefined {
    if (this.answers.some(({ near, records }) => near && records.length > 0)) {
      return this.closest(this.answers.filter(({ near, records, address }) => !near && records.length === 0 && address != null))[0]
    }
  }

  /**
   * How far our clock is ahead, if most of the nodes that answered put it beyond the limit and that may have cost us records.
   * Where clocks are wrong alike, the records that most of them hold show it instead.
   */
  skew (): number | undefined {
    const { implausible, answers } = this
    const others = answers.filter(({ address }) => address != null)
    const byClocks = implausible.length > 0 || this.records.size === 0 ? agreedSkew(others) : undefined

    return byClocks ?? (others.length > 0 && implausible.length >= majority(answers.length) ? implausible[0] : undefined)
  }

  private closest (answers: ReplicaAnswer[]): ReplicaAnswer[] {
    return limitVotes(answers.sort((a, b) => compareDistance(this.keyId, a.id, b.id))).slice(0, this.replicas)
  }
}
