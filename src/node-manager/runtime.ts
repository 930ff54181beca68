import { LookupRunner } from '../lookup/runner.ts'
import { ConnectionPool } from './connection-pool.ts'
import { PeerFinder } from './find-peer.ts'
import { handleRequests } from './handlers.ts'
import { BootstrapWatch } from './join/bootstrap-watch.ts'
import { FirstContact } from './join/first-contact.ts'
import { Joiner } from './join/joiner.ts'
import { SearchScheduler } from './search/scheduler.ts'
import { Directory } from './table/directory.ts'
import { Introductions } from './table/introductions.ts'
import { TableLookups } from './table/lookups.ts'
import { Membership } from './table/membership.ts'
import { Refresh } from './table/refresh.ts'
import type { Locator, Routing } from './internal.ts'
import type { NodeManagerOptions } from './options.ts'
import type { SearchList } from './search/list.ts'
import type { Endpoint, Log } from '../endpoint/internal.ts'
import type { Guide } from '../lookup/interface.ts'
import type { Graph } from '../node-graph/internal.ts'

export interface RoutingRuntimeComponents {
  endpoint: Endpoint
  graph: Graph
  list: SearchList
  locator(): Locator | undefined
  guide(): Guide | undefined
}

/**
 * The node manager's parts, wired together for one run from start to stop
 */
export class RoutingRuntime {
  readonly endpoint: Endpoint
  readonly signal: AbortSignal
  readonly log: Log
  readonly routing: Routing
  readonly directory: Directory
  readonly membership: Membership
  readonly tableLookups: TableLookups
  readonly joiner: Joiner
  readonly firstContact: FirstContact
  readonly finder: PeerFinder
  readonly searches: SearchScheduler
  readonly pool: ConnectionPool

  constructor ({ endpoint, graph, list, locator, guide }: RoutingRuntimeComponents, settings: NodeManagerOptions) {
    const { table } = graph
    const log = this.log = endpoint.logFor('node-manager')
    const directory = this.directory = new Directory(endpoint, table, list)
    const membership = this.membership = new Membership({ endpoint, graph, directory, log }, settings.livenessInterval)
    const lookups = new LookupRunner({ endpoint, directory, membership, guide }, { ...settings, subnetLimit: table.limits.subnetLimit })
    const tableLookups = this.tableLookups = new TableLookups({ endpoint, directory, lookups, log }, settings.closestNodes)
    const joiner = this.joiner = new Joiner({ endpoint, table, directory, membership, tableLookups, log, bootstrap: settings.bootstrap, timeout: settings.joinTimeout })
    const finder = this.finder = new PeerFinder({ endpoint, directory, lookups, joiner, locator })
    const firstContact = this.firstContact = new FirstContact({ endpoint, directory, membership, log })
    const merges = endpoint.stats.counters('merges', 'Requests that look for other parts of the network', ['bootstraps', 'neighbours'])
    const introductions = new Introductions({ endpoint, table, directory, membership, log, merges })

    new BootstrapWatch({ endpoint, directory, tableLookups, joiner, log, merges, settings }).start()
    new Refresh({ endpoint, table, directory, membership, tableLookups, joiner, settings }).start()
    this.searches = new SearchScheduler({ endpoint, list, membership, interval: settings.searchInterval, seek: async peer => finder.seek(peer, settings.searchSize) })
    this.pool = new ConnectionPool(endpoint.clock, settings.idleConnectionTimeout, endpoint.signal)
    this.endpoint = endpoint
    this.signal = endpoint.signal

    this.routing = {
      lookup: async (target, options = {}) => lookups.run(target, options.family ?? directory.families()[0] ?? 4, options),
      closest: directory.closest.bind(directory),
      introduce: directory.introduce.bind(directory),
      families: directory.families.bind(directory),
      isAlone: joiner.isAlone.bind(joiner),
      meet: joiner.meet.bind(joiner),
      whenJoined: joiner.whenTried.bind(joiner),
      whenDiscovered: async signal => {
        await finder.whenUsable({ signal })
        await firstContact.waitAtStart(signal)
      },
      admitV0: membership.admitV0.bind(membership),
      onContact: membership.onContact,
      onJoin: joiner.onJoin
    }

    membership.onContact.on(contact => { tableLookups.handleContact(contact) })
    membership.onContact.on(contact => { introductions.handleContact(contact) })
    joiner.onJoin.on(() => { this.searches.hastenAll() })
    handleRequests(endpoint, table, directory, membership)
    endpoint.channels.addPathFinder('routing-table', async discovery => finder.findPath(discovery))
    endpoint.stats.gauges('routing', 'What the node manager holds', () => ({ lookups: lookups.size, searches: list.entries.size, ...membership.sizes() }))
    endpoint.stats.gauges('leases', 'Connections opened by acquireConnection', () => ({ open: this.pool.size }))
  }
}
