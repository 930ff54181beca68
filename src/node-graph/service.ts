import { InvalidParametersError, TypedEventEmitter, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { CapacityError, callable, checkOptions, flag, integer, listOf, oneOf, optional, shareEventLoop, started } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { ID_LENGTH, compareDistance, formatAddress, sameAddress, sharedBits, toMultiaddr, toNodeId, toPeerId } from '../wire/index.ts'
import { parseIpAddress, parseSeenAddress } from './addresses.ts'
import { latestFirst } from './entry.ts'
import { graphSymbol } from './internal.ts'
import { ContactStore, checkVersion } from './store.ts'
import { Table } from './table.ts'
import type { AddressState, SeenAddress, TableEntry } from './entry.ts'
import type { BucketOptions, ContactAddress, ContactAddressInit, NodeBucket, NodeContact, NodeGraph, NodeGraphComponents, NodeGraphEvents, NodeGraphInit } from './interface.ts'
import type { Graph } from './internal.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { AddressLike, NodeId, PeerLike } from '../wire/index.ts'
import type { Logger, Startable } from '@libp2p/interface'

const LAST_BUCKET = ID_LENGTH * 8 - 1

const OPTIONS = {
  bucketSize: integer(20, 1, 256),
  replacements: integer(5, 0, 256),
  maxAddresses: integer(4, 2, 32),
  subnetLimit: integer(2),
  staleAfter: integer(3, 1, 100),
  fresh: flag(false)
}

const BUCKET_OPTIONS = {
  sort: optional(oneOf('id', 'distance', 'connected')),
  order: optional(oneOf('asc', 'desc')),
  limit: optional(integer(0, 0))
}

function toContactAddress ({ address, mode, scope, connectedAt }: AddressState): ContactAddress {
  return { address: toMultiaddr(address), mode, scope, connectedAt }
}

export class NodeGraphService extends TypedEventEmitter<NodeGraphEvents> implements NodeGraph, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/node-graph'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/node-graph']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint']
  readonly [graphSymbol]: Graph = this

  readonly table: Table
  readonly #components: NodeGraphComponents
  private readonly log: Logger
  private fresh: boolean
  private store?: ContactStore

  constructor (components: NodeGraphComponents, init: NodeGraphInit) {
    super()
    const { fresh, ...limits } = checkOptions('nodeGraph', init, OPTIONS)

    this.#components = components
    shareEventLoop<NodeGraph>(this, ['flush'], () => endpointOf(components).timeSlice)
    this.log = components.logger.forComponent('libp2p:tesseras:node-graph')
    this.fresh = fresh

    this.table = new Table(toNodeId(components.peerId, 'the node\'s own ID'), limits, id => this.store?.changed(id))
  }

  private get endpoint (): Endpoint {
    return endpointOf(this.#components)
  }

  /**
   * A newer format is refused before any service writes
   */
  async beforeStart (): Promise<void> {
    await checkVersion(this.#components.datastore)
  }

  async start (): Promise<void> {
    if (this.store != null) {
      return
    }

    const { table, endpoint } = this
    const store = new ContactStore(this.#components.datastore, table, endpoint.clock, warning => {
      this.log.error('%s', warning.message)
      this.safeDispatchEvent('warning', { detail: warning })
    })

    endpoint.stats.gauges('contacts', 'Nodes in the routing table', () => ({
      total: table.entries.size,
      stale: [...table.entries.values()].filter(entry => table.isStale(entry)).length,
      buckets: new Set([...table.entries.keys()].map(id => sharedBits(table.self, id))).size,
      unwritten: store.unwritten
    }))

    table.clear()
    this.store = store
    await store.load(this.fresh)
    this.fresh = false

    if (this.store !== store) {
      await store.close()
    }
  }

  async stop (): Promise<void> {
    const { store } = this
    this.store = undefined
    await store?.close()
  }

  touch (entry: TableEntry, state: AddressState, date: number): void {
    this.table.touch(entry, state, date)
    this.store?.touched(entry.id)
  }

  getContact (peer: PeerLike): NodeContact | undefined {
    const entry = this.table.entries.get(toNodeId(peer))

    return entry == null ? undefined : this.toContact(entry)
  }

  setContact (peer: PeerLike, addresses: ContactAddressInit[]): void {
    const id = this.writable(peer)
    const date = this.endpoint.clock.date()
    const seen = listOf((value, name) => parseSeenAddress(value, name, date))(addresses, 'addresses')

    if (seen.length === 0) {
      throw new InvalidParametersError('addresses must hold at least one address; unsetContact removes a node')
    }

    this.table.atomically(() => {
      const { dualStack = false, v0 = false } = this.table.entries.get(id) ?? {}
      this.table.remove(id)
      seen.toReversed().forEach(address => Object.assign(this.put(id, address), { dualStack, v0 }))
    })
  }

  unsetContact (peer: PeerLike): boolean {
    return this.table.remove(this.writable(peer))
  }

  getAddress (peer: PeerLike, address: AddressLike): ContactAddress | undefined {
    const state = this.table.stateOf(toNodeId(peer), parseIpAddress(address))

    return state == null ? undefined : toContactAddress(state)
  }

  setAddress (peer: PeerLike, address: ContactAddressInit): void {
    this.put(this.writable(peer), parseSeenAddress(address, 'address', this.endpoint.clock.date()))
  }

  unsetAddress (peer: PeerLike, address: AddressLike): boolean {
    const unwanted = parseIpAddress(address)

    return this.table.remove(this.writable(peer), state => sameAddress(state.address, unwanted))
  }

  bucketIndex (peer: PeerLike): number {
    const id = toNodeId(peer)

    if (id === this.table.self) {
      throw new InvalidParametersError('this node belongs in none of its own buckets')
    }

    return LAST_BUCKET - sharedBits(this.table.self, id)
  }

  getBucket (index: number, options: BucketOptions = {}): NodeContact[] {
    const { sort = 'id', order, limit } = checkOptions('getBucket', options, BUCKET_OPTIONS)
    const compare = {
      id: (a: TableEntry, b: TableEntry) => a.id < b.id ? -1 : 1,
      distance: (a: TableEntry, b: TableEntry) => compareDistance(this.table.self, a.id, b.id),
      connected: (a: TableEntry, b: TableEntry) => latestFirst(b.addresses[0], a.addresses[0])
    }
    const entries = this.bucket(index).toSorted(compare[sort])

    return (order === 'desc' ? entries.reverse() : entries).slice(0, limit).map(entry => this.toContact(entry))
  }

  getBuckets (options: BucketOptions = {}): NodeBucket[] {
    let { sort, order, limit } = checkOptions('getBuckets', options, BUCKET_OPTIONS)
    const buckets: NodeBucket[] = []

    for (let step = 0; step <= LAST_BUCKET && limit !== 0; step++) {
      const index = order === 'desc' ? LAST_BUCKET - step : step

      if (this.count(index) > 0) {
        const contacts = this.getBucket(index, { sort, order, limit })
        buckets.push({ index, contacts })
        limit &&= limit - contacts.length
      }
    }

    return buckets
  }

  count (index?: number): number {
    return index === undefined ? this.table.entries.size : this.bucket(index).length
  }

  getClosest (key: PeerLike, limit?: number): NodeContact[] {
    const { table } = this

    return table.closest(toNodeId(key, 'key'), integer(table.limits.bucketSize, 0)(limit, 'limit'), entry => table.isStale(entry) ? undefined : this.toContact(entry))
  }

  update<T> (change: (graph: NodeGraph) => T): T {
    callable()(change, 'change')

    return this.table.atomically(() => {
      const result = change(this)

      if (result instanceof Promise) {
        throw new InvalidParametersError('the function given to update must be synchronous')
      }

      return result
    })
  }

  async flush (): Promise<void> {
    await this.store?.flush()
  }

  private writable (peer: PeerLike): NodeId {
    started(this.store, 'the node graph can be changed only while the node runs')

    return toNodeId(peer)
  }

  private bucket (index: number): readonly TableEntry[] {
    return this.table.bucket(LAST_BUCKET - integer(NaN, 0, LAST_BUCKET)(index, 'index'))
  }

  private put (id: NodeId, seen: SeenAddress): TableEntry {
    const { bucketSize, subnetLimit } = this.table.limits
    const result = this.table.put(id, seen)

    switch (result) {
      case 'self':
        throw new InvalidParametersError('this node cannot be its own contact')
      case 'bucket-full':
        throw new CapacityError(`bucket ${this.bucketIndex(id)} is full: nodeGraph.bucketSize is ${bucketSize}`)
      case 'subnet-full':
        throw new CapacityError(`bucket ${this.bucketIndex(id)} is full, and the subnet of ${formatAddress(seen.address)} has its share: nodeGraph.subnetLimit is ${subnetLimit}`)
      default:
        return result
    }
  }

  private toContact (entry: TableEntry): NodeContact {
    return {
      id: toPeerId(entry.id),
      addresses: entry.addresses.map(toContactAddress),
      connectedAt: entry.addresses[0].connectedAt,
      stale: this.table.isStale(entry),
      pinned: this.table.pinned.has(entry.id)
    }
  }
}
