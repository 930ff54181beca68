import { shuffled, within } from '../../base/index.ts'
import { findNode, trustworthy } from '../../lookup/runner.ts'
import { Advertise, ID_LENGTH, MAX_CONTACTS, familyOf, idFromBytes, idToBytes, scopeOf, sharedBits } from '../../wire/index.ts'
import { LEAVING } from '../handlers.ts'
import type { Directory } from './directory.ts'
import type { Random } from '../../base/index.ts'
import type { Endpoint, Log } from '../../endpoint/internal.ts'
import type { Answer, Member } from '../../lookup/interface.ts'
import type { LookupRunner } from '../../lookup/runner.ts'
import type { Contact, Family, NodeId } from '../../wire/index.ts'

/**
 * How many nodes a lookup finds when any few will do
 */
const FEW = 4

/**
 * Chosen IDs next to ours could otherwise make us refresh hundreds of empty buckets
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

export interface TableLookupsComponents {
  endpoint: Endpoint
  directory: Directory
  lookups: LookupRunner
  log: Log
}

/**
 * The lookups that fill our table and put us into others'. Each rejects only when we stop.
 */
export class TableLookups {
  private readonly components: TableLookupsComponents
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

  constructor (components: TableLookupsComponents, closestNodes: number) {
    this.components = components
    this.closestNodes = closestNodes
    this.session = Math.max(1, components.endpoint.random.uint32())
  }

  /**
   * Enters the network, starting from one answer
   */
  async settle (answer: Answer): Promise<void> {
    const { clock, signal, confinement } = this.components.endpoint

    this.announced.clear()

    // a confined node has no table to fill, and its lookups wait for a proxy, which waits for the join
    if (confinement.active) {
      return
    }

    await this.enter(answer)
    await within(clock, PATIENCE, this.joinOtherFamily(), signal)
  }

  /**
   * Finds our neighbours among the nodes that this answer leads to, which may be another part of the network
   */
  async explore (answer: Answer): Promise<void> {
    const { endpoint, lookups } = this.components
    const { id, address } = answer.from
    const family = familyOf(address.host)

    // we may have served only a LAN so far
    if (!endpoint.reachability.serves(address)) {
      await endpoint.reachability.assess({ id, address })
    }

    await lookups.run(endpoint.id, family, { count: FEW, seeds: [...trustworthy(endpoint, answer, family), { id, address }], seedsOnly: true, v0: true })
  }

  /**
   * Enters the families that we have a socket for but have not joined
   */
  async joinOtherFamily (): Promise<void> {
    const { endpoint, directory } = this.components
    const families = endpoint.confinement.active ? [] : endpoint.families()

    for (const family of families.filter(family => !this.announced.has(family) || !directory.hasLive(family))) {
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
    for (const family of this.components.directory.families()) {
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
    if (this.components.endpoint.reachability.serves(address)) {
      this.listed.add(familyOf(address.host))
    }
  }

  leave (): void {
    this.components.directory.families().filter(family => this.serves(family)).forEach(family => { this.sayGoodbye(family) })
  }

  private sayGoodbye (family: Family): void {
    for (const neighbour of this.components.directory.neighbours(MAX_CONTACTS, family)) {
      this.components.endpoint.rpc.notify(Advertise, neighbour, { session: LEAVING })
    }
  }

  serves (family: Family): boolean {
    return this.components.directory.neighbours(FEW, family).some(({ address }) => this.components.endpoint.reachability.serves(address))
  }

  /**
   * How many buckets lie beyond our closest neighbours
   */
  farBuckets (family: Family): number {
    const edge = this.components.directory.neighbours(this.closestNodes, family)[this.closestNodes - 1]

    return edge == null ? 0 : Math.min(MAX_DEPTH, sharedBits(this.components.endpoint.id, edge.id))
  }

  async refreshBucket (depth: number, family: Family): Promise<void> {
    await this.components.lookups.run(randomIdAtDepth(this.components.endpoint.random, this.components.endpoint.id, depth), family, { count: FEW, paths: 2, v0: true })
  }

  async refreshNeighbours (family: Family, count = this.closestNodes, seeds?: Contact[]): Promise<Member[]> {
    return (await this.components.lookups.run(this.components.endpoint.id, family, { count, seeds, v0: true })).closest
  }

  /**
   * Two dual-stack nodes that can name nodes of another family, unless we could not reach those anyway
   */
  private guides (family: Family): Member[] {
    const { endpoint, directory } = this.components
    const leadsOut = endpoint.udp.translates(family) || endpoint.localAddresses().some(({ host }) => familyOf(host) === family && scopeOf(host) !== 'loopback')
    const guides = directory.neighbours(Infinity).filter(({ dualStack, address }) => dualStack === true && (leadsOut || scopeOf(address.host) === 'loopback'))

    return shuffled(endpoint.random, guides).slice(0, 2)
  }

  private async enter (answer: Answer): Promise<void> {
    const { id, address } = answer.from
    const family = familyOf(address.host)
    const seeds = trustworthy(this.components.endpoint, answer, family)

    await this.components.endpoint.reachability.assess({ id, address })

    this.components.log('entering IPv%d through %p, as a node that %s', family, id, this.components.endpoint.reachability.serves(address) ? 'serves' : 'does not serve')

    // the helper may have begun to serve by being reached, and so is asked again
    seeds.push({ id, address })

    if (this.components.endpoint.reachability.serves(address)) {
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
    const { rpc, clock, signal } = this.components.endpoint
    const replies = neighbours.map(async neighbour => rpc.request(Advertise, neighbour, { session: this.session }, { timeout: 5 * PATIENCE, v0: neighbour.v0 }))

    await within(clock, PATIENCE, Promise.allSettled(replies), signal)
  }
}
