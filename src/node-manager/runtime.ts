import { raceSignal } from 'race-signal'
import { PeerUnreachableError } from '../endpoint/errors.ts'
import { LookupRunner, findNode } from '../lookup/runner.ts'
import { formatAddress } from '../wire/address.ts'
import { toPeerId } from '../wire/id.ts'
import { handleRequests } from './handlers.ts'
import { Joiner } from './join/joiner.ts'
import { SearchScheduler } from './search/scheduler.ts'
import { Directory } from './table/directory.ts'
import { TableLookups } from './table/lookups.ts'
import { Membership } from './table/membership.ts'
import { Refresh } from './table/refresh.ts'
import type { Routing } from './internal.ts'
import type { NodeManagerOptions } from './options.ts'
import type { SearchList } from './search/list.ts'
import type { SearchHit } from './search/scheduler.ts'
import type { Hook } from '../base/hook.ts'
import type { DiscoveryHandle, Endpoint, MessageSource } from '../endpoint/internal.ts'
import type { LookupOptions, LookupResult, Member } from '../lookup/interface.ts'
import type { NodeGraphService } from '../node-graph/service.ts'
import type { Address, Family } from '../wire/address.ts'
import type { Contact } from '../wire/contact.ts'
import type { NodeId } from '../wire/id.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * After DTUN, whose reason for failing says more
 */
const PATH_FINDER_ORDER = 20

/**
 * The parts of the node manager for one run of the endpoint, joined up. All of them end with that run.
 */
export class RoutingRuntime implements Routing {
  readonly endpoint: Endpoint
  readonly signal: AbortSignal
  readonly directory: Directory
  readonly joiner: Joiner
  readonly searches: SearchScheduler
  readonly refresh: Refresh
  readonly onContact: Hook<[contact: Member]>
  readonly onLeave: Hook<[id: NodeId]>
  readonly onJoin: Hook
  locate?: Routing['locate']

  private readonly membership: Membership
  private readonly tableLookups: TableLookups
  private readonly lookups: LookupRunner

  constructor (endpoint: Endpoint, graph: NodeGraphService, list: SearchList, settings: NodeManagerOptions) {
    const { table } = graph
    const directory = new Directory(endpoint, table, list)
    const membership = new Membership(endpoint, graph, directory, settings.livenessInterval)
    const lookups = new LookupRunner(endpoint, {
      seeds: (target, family, count, v0) => directory.seeds(target, family, count, v0),
      spacing: family => directory.spacing(family),
      isSilent: contact => membership.isSilent(contact),
      isV0: id => membership.isV0(id),
      isEligible: from => membership.isEligible(from)
    }, { ...settings, subnetLimit: table.limits.subnetLimit })
    const tableLookups = new TableLookups(endpoint, directory, lookups, settings.closestNodes)
    const components = { endpoint, table, directory, membership, tableLookups }

    this.endpoint = endpoint
    this.signal = endpoint.signal
    this.directory = directory
    this.membership = membership
    this.tableLookups = tableLookups
    this.lookups = lookups
    this.joiner = new Joiner({ ...components, bootstrap: settings.bootstrap, timeout: settings.joinTimeout })
    this.refresh = new Refresh({ ...components, joiner: this.joiner, settings })
    this.searches = new SearchScheduler({ endpoint, list, membership, interval: settings.searchInterval, seek: async peer => this.seek(peer, settings.searchSize) })
    this.onContact = membership.onContact
    this.onLeave = membership.onLeave
    this.onJoin = this.joiner.onJoin

    this.onContact.on(contact => { tableLookups.handleContact(contact) })
    this.onJoin.on(() => { this.searches.hastenAll() })
    handleRequests(endpoint, table, directory, membership)
    endpoint.channels.addPathFinder({ order: PATH_FINDER_ORDER, find: async discovery => this.findPath(discovery) })
    endpoint.stats.gauges('routing', 'What the node manager holds', () => ({ lookups: lookups.size, searches: list.entries.size, ...membership.sizes() }))
  }

  async lookup (target: NodeId, options: LookupOptions = {}): Promise<LookupResult> {
    return this.lookups.run(target, options.family ?? this.families()[0] ?? 4, options)
  }

  closest (target: NodeId, count: number, family?: Family): Contact[] {
    return this.directory.closest(target, count, family)
  }

  introduce (target: NodeId, asker: MessageSource, family: Family, room: number): Contact[] {
    return this.directory.introduce(target, asker, family, room)
  }

  families (): Family[] {
    return this.directory.families()
  }

  async meet (peer: NodeId, addresses: Address[]): Promise<void> {
    return this.joiner.meet(peer, addresses)
  }

  admitV0 (): void {
    this.membership.admitsV0 = true
  }

  async whenJoined (): Promise<void> {
    return this.joiner.whenTried()
  }

  /**
   * Lets a call that is made right after the start wait for the join
   */
  async whenUsable ({ signal }: AbortOptions): Promise<void> {
    await raceSignal(this.joiner.whenTried(), signal)
    this.signal.throwIfAborted()
  }

  sayGoodbye (): void {
    this.families().filter(family => this.tableLookups.serves(family)).forEach(family => { this.tableLookups.sayGoodbye(family) })
  }

  /**
   * Where a peer is: it answers a lookup if it serves, and is otherwise registered
   */
  async findPeer (peer: NodeId, options: AbortOptions): Promise<Contact | undefined> {
    return await this.findServer(peer, options) ?? this.findRegistered(peer, options)
  }

  private async findServer (peer: NodeId, { signal }: AbortOptions): Promise<Contact | undefined> {
    const { endpoint } = this
    await this.whenUsable({ signal })

    for (const family of this.families()) {
      let found: Contact | undefined

      await this.lookup(peer, {
        family,
        signal,
        v0: true,
        async ask (contact, options) {
          const answer = await findNode(endpoint, contact, peer, family, options)
          found = contact.id === peer ? contact : found

          return { ...answer, done: found != null }
        }
      })

      if (found != null) {
        return found
      }
    }
  }

  private async findRegistered (peer: NodeId, { signal }: AbortOptions): Promise<Contact | undefined> {
    if (this.endpoint.bans.has(peer)) {
      return
    }

    return this.locate?.(peer, { signal }).catch(() => {
      signal?.throwIfAborted()
      this.signal.throwIfAborted()

      return undefined
    })
  }

  /**
   * Unlike `findPeer` it goes on past the peer, to the `count` nodes around it
   */
  private async seek (peer: NodeId, count: number): Promise<SearchHit | undefined> {
    await this.whenUsable({})

    for (const family of this.families()) {
      const { closest } = await this.lookup(peer, { family, count: count + 1, v0: true })

      if (closest[0]?.id === peer) {
        return closest[0]
      }
    }

    const registered = await this.findRegistered(peer, {})

    return registered == null ? undefined : { ...registered, behindNat: true }
  }

  private async findPath (discovery: DiscoveryHandle): Promise<void> {
    const { peer, signal } = discovery
    const tried = this.directory.addressesOf(peer)

    if ((await Promise.all(tried.map(async address => discovery.tryCandidate(address)))).includes(true) || discovery.connected) {
      return
    }

    const found = await this.findServer(peer, { signal })
    const name = toPeerId(peer).toString()

    if (found != null && await discovery.tryCandidate(found.address)) {
      return
    }

    if (found != null || tried.length > 0) {
      throw new PeerUnreachableError('no-answer', `${name} did not answer at ${formatAddress(found?.address ?? tried[0])}`)
    }

    throw this.directory.hasLive()
      ? new PeerUnreachableError('not-registered', `the network has no trace of ${name}`)
      : new PeerUnreachableError('offline', `there is no address for ${name}, and no node to ask for one`)
  }
}
