import { within } from '../../base/async.ts'
import { shuffled } from '../../base/random.ts'
import { findNode, trustworthy } from '../../lookup/runner.ts'
import { familyOf, scopeOf } from '../../wire/address.ts'
import { MAX_CONTACTS } from '../../wire/contact.ts'
import { ID_LENGTH, idFromBytes, idToBytes, sharedBits } from '../../wire/id.ts'
import { Advertise } from '../../wire/messages/routing.ts'
import { LEAVING } from '../handlers.ts'
import type { Directory } from './directory.ts'
import type { Random } from '../../base/random.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { Answer, Member } from '../../lookup/interface.ts'
import type { LookupRunner } from '../../lookup/runner.ts'
import type { Family } from '../../wire/address.ts'
import type { Contact } from '../../wire/contact.ts'
import type { NodeId } from '../../wire/id.ts'

/**
 * How many nodes a lookup finds when any few will do
 */
const FEW = 4

/**
 * Chosen IDs next to ours could otherwise make us explore hundreds of empty buckets
 */
const MAX_DEPTH = 24

/**
 * How long a join waits for its second address family, which may well be broken, and for advertisements
 */
const PATIENCE = 1000

/**
 * A random ID that shares exactly `depth` leading bits with `id`
 */
export function randomIdAtDepth (random: Random, id: NodeId, depth: number): NodeId {
  const bytes = idToBytes(id)
  const noise = random.bytes(ID_LENGTH)
  const index = depth >> 3
  const bit = 0x80 >> (depth & 7)

  bytes[index] ^= bit | (noise[index] & (bit - 1))
  bytes.set(noise.subarray(index + 1), index + 1)

  return idFromBytes(bytes)
}

/**
 * The lookups that fill our table and put us into others'. Each rejects only when we stop.
 */
export class TableLookups {
  private readonly endpoint: Endpoint
  private readonly directory: Directory
  private readonly lookups: LookupRunner
  private readonly closestNodes: number
  private readonly session: number

  /**
   * Whether we served, the last time that we looked ourselves up in each family
   */
  private readonly announced = new Map<Family, boolean>()

  /**
   * The families in which others may have us in their tables
   */
  private readonly listed = new Set<Family>()

  constructor (endpoint: Endpoint, directory: Directory, lookups: LookupRunner, closestNodes: number) {
    this.endpoint = endpoint
    this.directory = directory
    this.lookups = lookups
    this.closestNodes = closestNodes
    this.session = Math.max(1, endpoint.random.uint32())
  }

  /**
   * Takes our place in the network, starting from one answer
   */
  async settle (answer: Answer): Promise<void> {
    const { clock, signal } = this.endpoint

    this.announced.clear()
    await this.enter(answer)
    await within(clock, PATIENCE, this.joinOtherFamily(), signal)
  }

  /**
   * Enters the families that we have a socket for but no place in
   */
  async joinOtherFamily (): Promise<void> {
    const { endpoint, directory } = this

    for (const family of endpoint.families().filter(family => !this.announced.has(family) || !directory.hasLive(family))) {
      const ask = async (contact: Contact): Promise<Answer> => findNode(endpoint, contact, endpoint.id, family)
      const guides = this.guides(family)
      const direct = directory.neighbours(2, family)
      const answer = await Promise.any(direct.length > 0
        ? direct.map(ask)
        : guides.map(async guide => Promise.any(trustworthy(endpoint, await ask(guide), family).slice(0, 2).map(ask)))
      ).catch(() => undefined)

      if (answer != null) {
        await this.enter(answer)
      }
    }
  }

  /**
   * Tells our neighbours, in each family where it has changed, whether we serve
   */
  async update (): Promise<void> {
    for (const family of this.directory.families()) {
      const serves = this.serves(family)

      if (serves && this.announced.get(family) !== true) {
        await this.announce(family)
      } else if (!serves && this.listed.delete(family)) {
        this.announced.set(family, false)
        this.sayGoodbye(family)
      }
    }
  }

  /**
   * A first node gets into tables without ever announcing itself
   */
  handleContact ({ address }: Contact): void {
    if (this.endpoint.reachability.serves(address)) {
      this.listed.add(familyOf(address.host))
    }
  }

  sayGoodbye (family: Family): void {
    for (const neighbour of this.directory.neighbours(MAX_CONTACTS, family)) {
      this.endpoint.rpc.notify(Advertise, neighbour, { session: LEAVING })
    }
  }

  serves (family: Family): boolean {
    return this.directory.neighbours(FEW, family).some(({ address }) => this.endpoint.reachability.serves(address))
  }

  /**
   * How many buckets lie beyond our closest neighbours
   */
  farBuckets (family: Family): number {
    const edge = this.directory.neighbours(this.closestNodes, family)[this.closestNodes - 1]

    return edge == null ? 0 : Math.min(MAX_DEPTH, sharedBits(this.endpoint.id, edge.id))
  }

  async refreshBucket (depth: number, family: Family): Promise<void> {
    await this.lookups.run(randomIdAtDepth(this.endpoint.random, this.endpoint.id, depth), family, { count: FEW, paths: 2, v0: true })
  }

  async refreshNeighbours (family: Family, count = this.closestNodes, seeds?: Contact[]): Promise<Member[]> {
    return (await this.lookups.run(this.endpoint.id, family, { count, seeds, v0: true })).closest
  }

  /**
   * Two dual-stack nodes that can name nodes of another family, unless we could not reach those anyway
   */
  private guides (family: Family): Member[] {
    const { endpoint, directory } = this
    const leadsOut = endpoint.localAddresses().some(({ host }) => familyOf(host) === family && scopeOf(host) !== 'loopback')
    const guides = directory.neighbours(Infinity).filter(({ dualStack, address }) => dualStack === true && (leadsOut || scopeOf(address.host) === 'loopback'))

    return shuffled(endpoint.random, guides).slice(0, 2)
  }

  private async enter (answer: Answer): Promise<void> {
    const { id, address } = answer.from
    const family = familyOf(address.host)
    const seeds = trustworthy(this.endpoint, answer, family)

    await this.endpoint.reachability.assess({ id, address })

    // the helper may have begun to serve by being reached, and so is asked again
    seeds.push({ id, address })

    if (this.endpoint.reachability.serves(address)) {
      await this.announce(family, seeds)
    } else {
      this.announced.set(family, false)
      await this.refreshNeighbours(family, FEW, seeds)
    }
  }

  private async announce (family: Family, seeds?: Contact[]): Promise<void> {
    this.announced.set(family, true)
    this.listed.add(family)

    // each node that we ask pings us back, and so takes us in
    const neighbours = await this.refreshNeighbours(family, MAX_CONTACTS, seeds)
    const buckets = Array.from({ length: this.farBuckets(family) }, async (_, depth) => this.refreshBucket(depth, family))

    await Promise.all([this.advertise(neighbours.slice(0, this.closestNodes)), ...buckets])
  }

  private async advertise (neighbours: Member[]): Promise<void> {
    const { rpc, clock, signal } = this.endpoint
    const replies = neighbours.map(async neighbour => rpc.request(Advertise, neighbour, { session: this.session }, { timeout: 5 * PATIENCE, v0: neighbour.v0 }))

    await within(clock, PATIENCE, Promise.allSettled(replies), signal)
  }
}
