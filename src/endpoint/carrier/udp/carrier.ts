import { ListenError } from '../../../base/errors.ts'
import { RecentMap } from '../../../base/recent-map.ts'
import { FAMILIES, WILDCARD, familyOf, formatAddress, sameAddress, scopeOf } from '../../../wire/address.ts'
import { LocalNetwork } from './local-network.ts'
import { UdpSocket } from './socket.ts'
import type { SocketOwner, SocketRole, UdpRoute } from './socket.ts'
import type { Counters } from '../../../base/stats.ts'
import type { Network } from '../../../platform/interface.ts'
import type { Address, Family } from '../../../wire/address.ts'
import type { Context } from '../../context.ts'

/**
 * How long a NAT or firewall may remember that we sent to a host
 */
const FILTER_MEMORY = 5 * 60_000
const MAX_CONTACTED_HOSTS = 4096

const BIND_ADVICE = new Map([
  ['EADDRINUSE', 'the port is in use; stop the other program or choose another port'],
  ['EADDRNOTAVAIL', 'this host has no such address'],
  ['EACCES', 'permission denied; choose a port above 1023'],
  ['EAFNOSUPPORT', 'this host does not support that address family']
])

function isWildcard ({ host }: Address): boolean {
  return host === WILDCARD[familyOf(host)]
}

/**
 * Opens and closes the node's sockets, and picks the one that a packet leaves through
 */
export class UdpCarrier implements SocketOwner {
  readonly local: LocalNetwork
  private readonly context: Context
  private readonly network: Network
  private readonly onPacket: (packet: Uint8Array, route: UdpRoute) => void
  private readonly main: Record<Family, UdpSocket[]> = { 4: [], 6: [] }
  private readonly temporary = new Set<UdpSocket>()
  private readonly contacted = new RecentMap<string, { at: number }>(MAX_CONTACTED_HOSTS)
  private readonly packets: Counters<'sent' | 'received' | 'send_failed'>
  private readonly bytes: Counters<'sent' | 'received'>
  private closed = false

  constructor (context: Context, network: Network, onPacket: (packet: Uint8Array, route: UdpRoute) => void) {
    this.context = context
    this.network = network
    this.onPacket = onPacket
    this.local = new LocalNetwork(network, context.clock)
    this.packets = context.stats.counters('packets', 'UDP packets', ['sent', 'received', 'send_failed'])
    this.bytes = context.stats.counters('bytes', 'UDP payload bytes', ['sent', 'received'])
  }

  get count (): number {
    return this.main[4].length + this.main[6].length + this.temporary.size
  }

  async listen (address: Address): Promise<Address> {
    const ports = this.main[familyOf(address.host)]
    const existing = ports.find(port => sameAddress(port.address, address))

    if (existing != null) {
      return existing.address
    }

    try {
      const port = await this.bind(address, 'listening')

      // a port that only dials gives way to one that listens
      ports.splice(ports.findLastIndex(({ role }) => role === 'listening') + 1, 0, port)

      return port.address
    } catch (cause) {
      const { code = '', message } = cause as Error & { code?: string }

      throw new ListenError(`cannot listen on UDP ${formatAddress(address)}: ${BIND_ADVICE.get(code) ?? message}`, { cause })
    }
  }

  /**
   * For a node with no listen address: one port in each family that the host has
   */
  async openForDialing (): Promise<void> {
    await Promise.allSettled(FAMILIES.map(async family => {
      this.main[family].push(await this.bind({ host: WILDCARD[family], port: 0 }, 'dialing'))
    }))
  }

  /**
   * A fresh port beside `sibling`. The caller retains it at once, and it closes when the last user lets go.
   */
  async openTemporary (sibling: UdpSocket): Promise<UdpSocket> {
    const port = await this.bind({ host: sibling.address.host, port: 0 }, 'temporary')
    this.temporary.add(port)

    return port
  }

  families (): Family[] {
    return FAMILIES.filter(family => this.main[family].length > 0)
  }

  listens (family: Family): boolean {
    return this.main[family][0]?.role === 'listening'
  }

  routeTo (address: Address): UdpRoute | undefined {
    return this.socketFor(address)?.routeTo(address)
  }

  socketFor (address: Address): UdpSocket | undefined {
    const family = familyOf(address.host)
    const scope = scopeOf(address.host)
    const ports = this.main[family]

    if (address.port === 0 || scope === 'unusable' || (scope !== 'loopback' && !this.local.leadsOut(family))) {
      return undefined
    }

    return ports.find(port => isWildcard(port.address) || scopeOf(port.address.host) === scope) ??
      ports.find(port => scopeOf(port.address.host) !== 'loopback')
  }

  localAddresses (bound?: Address): Address[] {
    if (bound == null) {
      return FAMILIES.flatMap(family => this.main[family].flatMap(port => this.localAddresses(port.address)))
    }

    return isWildcard(bound) ? this.local.interfaces(familyOf(bound.host)).map(({ host }) => ({ host, port: bound.port })) : [bound]
  }

  /**
   * Whether a packet from this host could get in only because we sent to it first
   */
  hasContacted (host: string): boolean {
    return this.context.clock.now() - (this.contacted.get(host)?.at ?? -Infinity) < FILTER_MEMORY
  }

  sending (packet: Uint8Array, to: Address): void {
    this.packets.sent++
    this.bytes.sent += packet.length
    this.contacted.obtain(to.host, () => ({ at: 0 })).at = this.context.clock.now()
  }

  maxPacketSize (host: string): number {
    return this.local.maxPacketSize(host)
  }

  released (port: UdpSocket): void {
    this.temporary.delete(port)
    void port.close()
  }

  async close (): Promise<void> {
    const ports = [...this.main[4].splice(0), ...this.main[6].splice(0), ...this.temporary]
    this.closed = true
    this.temporary.clear()
    await Promise.all(ports.map(async port => port.close()))
  }

  private async bind (address: Address, role: SocketRole): Promise<UdpSocket> {
    let port: UdpSocket | undefined // eslint-disable-line prefer-const
    const socket = await this.network.bind(address, {
      onPacket: (packet, from) => {
        this.packets.received++
        this.bytes.received += packet.length

        if (port != null) {
          this.onPacket(packet, port.routeTo(from))
        }
      },
      onError: code => {
        this.packets.send_failed++
        this.context.log('a send failed with %s', code)
      }
    })

    if (this.closed) {
      await socket.close()
      this.context.signal.throwIfAborted()
    }

    port = new UdpSocket(socket, role, this)

    return port
  }
}
