import { RecentMap } from '../base/index.ts'
import { portsKey } from './ports.ts'
import type { ConnectionDriver } from './driver.ts'
import type { NodeId } from '../wire/index.ts'

/**
 * How many cleanly closed connections can still answer a repeated FIN
 */
const MAX_TIME_WAIT = 2048

/**
 * The drivers of a node, by peer and ports
 */
export class ConnectionTable {
  size = 0

  /**
   * Inbound drivers whose handshake is not done, oldest first
   */
  readonly halfOpen = new Set<ConnectionDriver>()

  private readonly peers = new Map<NodeId, Map<number, ConnectionDriver>>()
  private timeWaits?: RecentMap<string, Uint8Array[]>

  get (peer: NodeId, localPort: number, remotePort: number): ConnectionDriver | undefined {
    return this.peers.get(peer)?.get(portsKey(localPort, remotePort))
  }

  count (peer: NodeId): number {
    return this.peers.get(peer)?.size ?? 0
  }

  of (peer: NodeId): ConnectionDriver[] {
    return [...this.peers.get(peer)?.values() ?? []]
  }

  all (): ConnectionDriver[] {
    return [...this.peers.keys()].flatMap(peer => this.of(peer))
  }

  add (driver: ConnectionDriver): void {
    const { channel, connection } = driver
    const drivers = this.peers.get(channel.peer) ?? new Map<number, ConnectionDriver>()

    this.peers.set(channel.peer, drivers.set(portsKey(connection.localPort, connection.remotePort), driver))
    this.size++

    if (driver.direction === 'inbound') {
      this.halfOpen.add(driver)
    }
  }

  remove (driver: ConnectionDriver): void {
    const { channel: { peer }, connection } = driver
    const key = portsKey(connection.localPort, connection.remotePort)

    this.peers.get(peer)?.delete(key)
    this.halfOpen.delete(driver)
    this.size--

    if (this.count(peer) === 0) {
      this.peers.delete(peer)
    }

    // our last acknowledgement may be lost, and a reset in its place would leave the peer unsure that its data arrived
    if (connection.failure === undefined) {
      this.timeWaits ??= new RecentMap(MAX_TIME_WAIT)
      this.timeWaits.set(`${peer}${key}`, connection.acknowledgement(0))
    }
  }

  timeWait (peer: NodeId, localPort: number, remotePort: number): Uint8Array[] | undefined {
    return this.timeWaits?.get(`${peer}${portsKey(localPort, remotePort)}`)
  }
}
