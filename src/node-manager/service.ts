import { InvalidParametersError, NotFoundError, TypedEventEmitter, peerDiscoverySymbol, peerRoutingSymbol, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { CapacityError, callable, checkOptions, optionalComponent, shareEventLoop, started } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { graphOf } from '../node-graph/internal.ts'
import { toMultiaddr, toNodeId, toPeerId, toPeerInfo } from '../wire/index.ts'
import { guideRole, lenderSymbol, locatorRole, routingSymbol } from './internal.ts'
import { joinThroughDialledPeers } from './join/dialled-peers.ts'
import { NODE_MANAGER_RULES, bootstrapList } from './options.ts'
import { PeerRouter } from './peer-router.ts'
import { RoutingRuntime } from './runtime.ts'
import { SearchList } from './search/list.ts'
import type { AcquiredConnection, NodeManager, NodeManagerComponents, NodeManagerEvents, NodeManagerInit, PeerSearch } from './interface.ts'
import type { ConnectionLender, Routing } from './internal.ts'
import type { NodeManagerOptions } from './options.ts'
import type { Channel } from '../endpoint/internal.ts'
import type { AddressLike, NodeId, PeerLike } from '../wire/index.ts'
import type { AbortOptions, Connection, Logger, PeerDiscoveryEvents, PeerInfo, PeerRouting, Startable } from '@libp2p/interface'

export class NodeManagerService extends TypedEventEmitter<NodeManagerEvents> implements NodeManager, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/node-manager'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/node-manager', '@libp2p/peer-routing', '@libp2p/peer-discovery']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-graph']
  readonly [peerDiscoverySymbol] = new TypedEventEmitter<PeerDiscoveryEvents>()
  readonly [peerRoutingSymbol]: PeerRouting
  readonly [lenderSymbol]: ConnectionLender = this

  readonly #components: NodeManagerComponents
  private readonly log: Logger
  private readonly settings: NodeManagerOptions
  private readonly searchList: SearchList
  private runtime?: RoutingRuntime
  private started = false

  constructor (components: NodeManagerComponents, init: NodeManagerInit) {
    super()
    this.#components = components
    this.log = components.logger.forComponent('libp2p:tesseras:node-manager')
    this.settings = checkOptions('nodeManager', init, NODE_MANAGER_RULES)
    this.searchList = new SearchList(this.settings.searchSize)
    this[peerRoutingSymbol] = new PeerRouter(() => this.running, optionalComponent(components, 'randomWalk'))
    shareEventLoop<NodeManager>(this, ['joined', 'join', 'findNode', 'findClosest', 'dial', 'acquireConnection', 'withConnection'], () => endpointOf(components).timeSlice)
    shareEventLoop(this[peerRoutingSymbol], ['findPeer', 'getClosestPeers'], () => endpointOf(components).timeSlice)

    if (this.settings.bootstrap.length < (init.bootstrap?.length ?? 0)) {
      this.log('only %d of the bootstrap addresses are plain UDP or of a web port; the others are passed over', this.settings.bootstrap.length)
    }
  }

  /**
   * New at each start, and there for other services even if their `start` runs before ours
   */
  get [routingSymbol] (): Routing {
    return this.assemble().routing
  }

  get status (): NodeManager['status'] {
    return this.started ? this.running.joiner.status : 'stopped'
  }

  start (): void {
    const { endpoint, directory, joiner, log, signal } = this.assemble()
    const [events, peerStore] = [optionalComponent(this.#components, 'events'), optionalComponent(this.#components, 'peerStore')]

    if (events != null && peerStore != null) {
      joinThroughDialledPeers({ events, peerStore, directory, joiner, clock: endpoint.clock, log }, signal)
    }

    this.started = true
  }

  afterStart (): void {
    const { endpoint, joiner } = this.running

    // a socket that cannot be bound fails the endpoint's own start
    endpoint.whenListening().then(() => { joiner.begin() }, () => {})
  }

  beforeStop (): void {
    if (this.started) {
      this.running.tableLookups.leave()
    }
  }

  stop (): void {
    this.started = false

    for (const entry of this.searchList.entries.values()) {
      entry.closest = []
      entry.node = undefined
    }
  }

  async joined (options: AbortOptions = {}): Promise<void> {
    const runtime = this.running
    await runtime.finder.whenUsable(options)

    if (runtime.joiner.error != null) {
      throw runtime.joiner.error
    }
  }

  async join (addresses?: AddressLike[], options: AbortOptions = {}): Promise<void> {
    options.signal?.throwIfAborted()
    await raceSignal(this.running.joiner.join(bootstrapList(addresses, 'addresses')), options.signal)
  }

  async findNode (peer: PeerLike, options: AbortOptions = {}): Promise<PeerInfo> {
    const runtime = this.running
    const id = this.other(peer)
    const found = await runtime.finder.findPeer(id, options)

    if (found == null) {
      throw new NotFoundError(`${toPeerId(id).toString()} was not found${runtime.directory.hasLive() ? '' : ': there is no node to ask'}`)
    }

    return toPeerInfo(found)
  }

  async findClosest (key: PeerLike, options: AbortOptions = {}): Promise<PeerInfo[]> {
    const runtime = this.running
    const target = toNodeId(key, 'key')
    await runtime.finder.whenUsable(options)

    return (await runtime.routing.lookup(target, { signal: options.signal })).closest.map(toPeerInfo)
  }

  async dial (peer: PeerLike, options: AbortOptions = {}): Promise<Connection> {
    const { pool } = this.running
    const { connection } = await this.open(peer, options)

    // it is the caller's now, and must not close when others release it
    pool.disown(connection)

    return connection
  }

  async acquireConnection (peer: PeerLike, options: AbortOptions = {}): Promise<AcquiredConnection> {
    return this.lend(peer, undefined, options)
  }

  async lend (peer: PeerLike, isBusy?: (connection: Connection) => boolean, options: AbortOptions = {}): Promise<AcquiredConnection> {
    const { pool } = this.running
    const { connection, channel, opened } = await this.open(peer, options)

    return pool.acquire(connection, channel, opened, isBusy)
  }

  async withConnection<T> (peer: PeerLike, use: (connection: Connection) => T | Promise<T>, options?: AbortOptions): Promise<T> {
    callable()(use, 'the second argument of withConnection')

    const { connection, release } = await this.acquireConnection(peer, options)

    try {
      return await use(connection)
    } finally {
      release()
    }
  }

  addSearchKey (peer: PeerLike): void {
    const { searchList, settings } = this
    const key = this.other(peer)
    const runtime = this.started ? this.running : undefined

    if (!searchList.entries.has(key) && searchList.entries.size >= settings.maxSearchKeys) {
      throw new CapacityError(`the search list is full: nodeManager.maxSearchKeys is ${settings.maxSearchKeys}`)
    }

    if (searchList.add(key, runtime?.directory.closest(key, settings.searchSize + 1))) {
      runtime?.searches.hasten(key)
    }
  }

  removeSearchKey (peer: PeerLike): void {
    const key = toNodeId(peer)
    this.searchList.delete(key)
    this.runtime?.searches.cancel(key)
  }

  hasSearchKey (peer: PeerLike): boolean {
    return this.searchList.entries.has(toNodeId(peer))
  }

  getSearch (peer: PeerLike): PeerSearch | undefined {
    const entry = this.searchList.entries.get(toNodeId(peer))

    return entry == null ? undefined : { peer: entry.node == null ? undefined : toPeerInfo(entry.node), closest: entry.closest.map(toPeerInfo) }
  }

  private get running (): RoutingRuntime {
    return started(this.started ? this.runtime : undefined, 'the node manager is not started')
  }

  private assemble (): RoutingRuntime {
    const endpoint = endpointOf(this.#components)

    if (this.runtime?.signal !== endpoint.signal) {
      this.runtime = new RoutingRuntime({ endpoint, graph: graphOf(this.#components), list: this.searchList, locator: () => locatorRole.of(this.#components), guide: () => guideRole.of(this.#components) }, this.settings)
      this.forwardEvents(this.runtime)
    }

    return this.runtime
  }

  private forwardEvents ({ joiner, searches, membership: { onContact, onLeave } }: RoutingRuntime): void {
    const discovery = this[peerDiscoverySymbol]

    joiner.onOnline.on(() => this.safeDispatchEvent('online'))
    joiner.onOffline.on(error => {
      this.log.error('%s', error.message)
      this.safeDispatchEvent('offline', { detail: error })
    })
    searches.onChange.on((change, node) => this.safeDispatchEvent(`search:${change}`, { detail: toPeerInfo(node) }))

    // a PeerId and a multiaddr cost more than all the rest of taking in a contact
    onContact.on(contact => {
      if (this.listenerCount('contact:added') > 0) {
        this.safeDispatchEvent('contact:added', { detail: toPeerInfo(contact) })
      }

      if (this.settings.discovery && contact.v0 == null && discovery.listenerCount('peer') > 0) {
        discovery.safeDispatchEvent('peer', { detail: toPeerInfo(contact) })
      }
    })
    onLeave.on(id => this.listenerCount('contact:lost') > 0 && this.safeDispatchEvent('contact:lost', { detail: { id: toPeerId(id) } }))
  }

  private other (peer: PeerLike): NodeId {
    const id = toNodeId(peer)

    if (id === graphOf(this.#components).table.self) {
      throw new InvalidParametersError('peer must be another node than this one')
    }

    return id
  }

  private async open (peer: PeerLike, { signal }: AbortOptions): Promise<{ connection: Connection, channel: Channel, opened: boolean }> {
    const { endpoint, directory } = this.running
    const id = this.other(peer)
    const channel = await endpoint.channels.connect(id, { hints: directory.addressesOf(id), signal })
    const manager = optionalComponent(this.#components, 'connectionManager')

    if (manager == null) {
      throw new InvalidParametersError('connections need a whole libp2p node, with udp() among its transports')
    }

    const before = [...manager.getConnections(toPeerId(channel.peer))]
    const connection = await manager.openConnection(toMultiaddr(channel.path.address, channel.peer), { signal })

    return { connection, channel, opened: !before.includes(connection) }
  }
}
