import { bisect } from '../base/bisect.ts'
import { Tally } from '../base/index.ts'
import { compareDistance, sameAddress, subnetOf } from '../wire/index.ts'
import type { Contact, NodeId } from '../wire/index.ts'

/**
 * A responder is no longer believed once its silent contacts outnumber twice its answering ones by this many
 */
const DISCREDIT = 4

/**
 * One node at one address. A liar can give a true ID a false address, so each address stands alone.
 */
export interface Candidate {
  readonly contact: Contact

  /**
   * From the target, as `distance` gives it
   */
  readonly distance: number
  readonly subnet?: string

  /**
   * 1 for a seed, and one more than its first sponsor's for the rest
   */
  readonly hop: number

  /**
   * The responders that named it. A seed needs none.
   */
  readonly sponsors: Candidate[]

  /**
   * What it named
   */
  readonly named: Candidate[]
  state: 'new' | 'asked' | 'slow' | 'answered' | 'failed'

  /**
   * How well the contacts that it named have turned out
   */
  credit: number

  /**
   * One bit for each path that has heard of it
   */
  heardBy: number

  /**
   * The one path that may use its answer
   */
  path?: number
  askedAt: number

  /**
   * While it is slow, when to stop waiting for it
   */
  awaitedUntil: number
  probed: boolean
}

/**
 * The XOR distance of two IDs as a fraction of the key space, to 32 bits
 */
export function distance (a: NodeId, b: NodeId): number {
  return ((parseInt(a.slice(0, 8), 16) ^ parseInt(b.slice(0, 8), 16)) >>> 0) / 2 ** 32
}

export function isCredible ({ hop, sponsors }: Candidate): boolean {
  return hop === 1 || sponsors.some(sponsor => sponsor.credit > -DISCREDIT)
}

/**
 * Keeps the first `limit` items of each subnet, and all that are in none
 */
export function limitSubnets<T> (items: T[], limit: number, subnet: (item: T) => string | undefined): T[] {
  const seen = new Tally<string | undefined>()

  return items.filter(item => {
    const key = subnet(item)
    seen.add(key, 1)

    return key === undefined || seen.get(key) <= limit
  })
}

/**
 * As `limitSubnets`, but if that leaves fewer than `places`, the crowded subnets fill them in turns. The order is kept.
 */
export function preferSubnets<T> (items: T[], limit: number, places: number, subnet: (item: T) => string | undefined): T[] {
  const within = limitSubnets(items, limit, subnet)

  if (within.length >= places || within.length === items.length) {
    return within
  }

  const seen = new Tally<string | undefined>()
  const ranked = items.map((item, index) => {
    const key = subnet(item)
    seen.add(key, 1)

    return { item, index, turn: key === undefined ? 0 : seen.get(key) }
  })

  return ranked.sort((a, b) => a.turn - b.turn).slice(0, places).sort((a, b) => a.index - b.index).map(({ item }) => item)
}

/**
 * All that a lookup has heard of, closest first
 */
export class Shortlist {
  readonly all: Candidate[] = []
  private readonly target: NodeId
  private readonly subnetLimit: number
  private readonly places: number

  constructor (target: NodeId, subnetLimit: number, places: number) {
    this.target = target
    this.subnetLimit = subnetLimit
    this.places = places
  }

  add (contact: Contact, sponsor?: Candidate): void {
    let index = bisect(this.all, other => compareDistance(this.target, other.contact.id, contact.id) < 0)

    while (this.all[index]?.contact.id === contact.id && !sameAddress(this.all[index].contact.address, contact.address)) {
      index++
    }

    if (this.all[index]?.contact.id !== contact.id) {
      this.all.splice(index, 0, {
        contact,
        distance: distance(this.target, contact.id),
        subnet: subnetOf(contact.address.host),
        hop: (sponsor?.hop ?? 0) + 1,
        sponsors: [],
        named: [],
        state: 'new',
        credit: 0,
        heardBy: sponsor == null ? ~0 : 0,
        path: undefined,
        askedAt: 0,
        awaitedUntil: 0,
        probed: false
      })
    }

    const candidate = this.all[index]

    if (sponsor != null && !candidate.sponsors.includes(sponsor)) {
      candidate.sponsors.push(sponsor)
      sponsor.named.push(candidate)
    }
  }

  /**
   * Those that have answered or still may, each node once, and beyond the subnet limit only to fill the result
   */
  viable (): Candidate[] {
    return this.select(candidate => candidate.state === 'answered' || candidate.state === 'asked' || (candidate.state === 'new' && isCredible(candidate)))
  }

  answered (): Candidate[] {
    return this.select(candidate => candidate.state === 'answered')
  }

  private select (wanted: (candidate: Candidate) => boolean): Candidate[] {
    const selected: Candidate[] = []

    for (const candidate of this.all) {
      if (!wanted(candidate)) {
        continue
      }

      if (selected.at(-1)?.contact.id !== candidate.contact.id) {
        selected.push(candidate)
      } else if (candidate.state === 'answered') {
        selected[selected.length - 1] = candidate
      }
    }

    return preferSubnets(selected, this.subnetLimit, this.places, candidate => candidate.subnet)
  }
}
