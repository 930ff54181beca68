import { RecentMap } from '../base/recent-map.ts'
import { portsKey } from './ports.ts'
import type { Link } from './link.ts'
import type { NodeId } from '../wire/id.ts'

/**
 * How many cleanly closed connections can still answer a repeated FIN
 */
const MAX_FAREWELLS = 2048

/**
 * The links of a node, by peer and ports
 */
export class LinkTable {
  size = 0

  /**
   * Inbound links whose handshake is not done, oldest first
   */
  readonly halfOpen = new Set<Link>()

  private readonly peers = new Map<NodeId, Map<number, Link>>()
  private farewells?: RecentMap<string, Uint8Array[]>

  get (peer: NodeId, localPort: number, remotePort: number): Link | undefined {
    return this.peers.get(peer)?.get(portsKey(localPort, remotePort))
  }

  count (peer: NodeId): number {
    return this.peers.get(peer)?.size ?? 0
  }

  of (peer: NodeId): Link[] {
    return [...this.peers.get(peer)?.values() ?? []]
  }

  all (): Link[] {
    return [...this.peers.keys()].flatMap(peer => this.of(peer))
  }

  add (link: Link): void {
    const { channel, connection } = link
    const links = this.peers.get(channel.peer) ?? new Map<number, Link>()

    this.peers.set(channel.peer, links.set(portsKey(connection.localPort, connection.remotePort), link))
    this.size++

    if (link.direction === 'inbound') {
      this.halfOpen.add(link)
    }
  }

  remove (link: Link): void {
    const { channel: { peer }, connection } = link
    const key = portsKey(connection.localPort, connection.remotePort)

    this.peers.get(peer)?.delete(key)
    this.halfOpen.delete(link)
    this.size--

    if (this.count(peer) === 0) {
      this.peers.delete(peer)
    }

    // our last acknowledgement may be lost, and a reset in its place would leave the peer unsure that its data arrived
    if (connection.failure === undefined) {
      this.farewells ??= new RecentMap(MAX_FAREWELLS)
      this.farewells.set(`${peer}${key}`, connection.acknowledgement(0))
    }
  }

  farewell (peer: NodeId, localPort: number, remotePort: number): Uint8Array[] | undefined {
    return this.farewells?.get(`${peer}${portsKey(localPort, remotePort)}`)
  }
}
