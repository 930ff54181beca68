import { ListenError, RecentMap } from '../../../base/index.ts'
import { FAMILIES, PacketKind, WILDCARD, familyOf, formatAddress, sameAddress, scopeOf } from '../../../wire/index.ts'
import { drop } from '../../context.ts'
import { LocalNetwork } from './local-network.ts'
import { Probes } from './probes.ts'
import { UdpSocket } from './socket.ts'
import type { SocketOwner, SocketRole, UdpRoute } from './socket.ts'
import type { Counters } from '../../../base/index.ts'
import type { Network } from '../../../platform/interface.ts'
import type { Address, Family } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'
import type { Carrier, PacketHandler } from '../interface.ts'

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
export class UdpCarrier implements Carrier, SocketOwner {
  readonly probes: Probes
  readonly local: LocalNetwork
  private readonly context: Context
  private readonly network: Network
  private readonly onPacket: PacketHandler
  private readonly main: Record<Family, UdpSocket[]> = { 4: [], 6: [] }
  private readonly temporary = new Set<UdpSocket>()
  private readonly contacted = new RecentMap<string, { at: number }>(MAX_CONTACTED_HOSTS)
  private readonly packets: Counters<'sent' | 'received' | 'send_failed'>
  private readonly bytes: Counters<'sent' | 'received'>
  private closed = false

  constructor (context: Context, network: Network, onPacket: PacketHandler) {
    this.context = context
    this.network = network
    this.onPacket = onPacket
    this.probes = new Probes(context)
    this.local = new LocalNetwork(network, context.clock)
    this.packets = context.stats.counters('packets', 'UDP packets', ['sent', 'received', 'send_failed'])
    this.bytes = context.stats.counters('bytes', 'UDP payload bytes', ['sent', 'received'])
  }

  get count (): number {
    return this.main[4].length + this.main[6].length + this.temporary.size
  }

  async listen (address: Address): Promise<Address> {
    const sockets = this.main[familyOf(address.host)]
    const existing = sockets.find(socket => sameAddress(socket.address, address))

    if (existing != null) {
      return existing.address
    }

    try {
      const socket = await this.bind(address, 'listening')

      // a socket that only dials gives way to one that listens
      sockets.splice(sockets.findLastIndex(({ role }) => role === 'listening') + 1, 0, socket)

      this.context.log('listening on %a', socket.address)

      return socket.address
    } catch (cause) {
      const { code = '', message } = cause as Error & { code?: string }

      throw new ListenError(`cannot listen on UDP ${formatAddress(address)}: ${BIND_ADVICE.get(code) ?? message}`, { cause })
    }
  }

  /**
   * For a node with no listen address: one socket in each family that the host has
   */
  async openForDialing (): Promise<void> {
    await Promise.allSettled(FAMILIES.map(async family => {
      this.main[family].push(await this.bind({ host: WILDCARD[family], port: 0 }, 'dialing'))
    }))
  }

  /**
   * A fresh socket beside `sibling`. The caller retains it at once, and it closes when the last user lets go.
   */
  async openTemporary (sibling: UdpSocket): Promise<UdpSocket> {
    const socket = await this.bind({ host: sibling.address.host, port: 0 }, 'temporary')
    this.temporary.add(socket)

    return socket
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

  canReach (address: Address): boolean {
    return this.socketFor(address) != null
  }

  socketFor (address: Address): UdpSocket | undefined {
    const family = familyOf(address.host)
    const scope = scopeOf(address.host)
    const sockets = this.main[family]

    if (address.port === 0 || scope === 'unusable' || (scope !== 'loopback' && !this.local.leadsOut(family))) {
      return undefined
    }

    return sockets.find(socket => isWildcard(socket.address) || scopeOf(socket.address.host) === scope) ??
      sockets.find(socket => scopeOf(socket.address.host) !== 'loopback')
  }

  localAddresses (bound?: Address): Address[] {
    if (bound == null) {
      return FAMILIES.flatMap(family => this.main[family].flatMap(socket => this.localAddresses(socket.address)))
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

  released (socket: UdpSocket): void {
    this.temporary.delete(socket)
    void socket.close()
  }

  async close (): Promise<void> {
    const sockets = [...this.main[4].splice(0), ...this.main[6].splice(0), ...this.temporary]
    this.closed = true
    this.temporary.clear()
    await Promise.all(sockets.map(async socket => socket.close()))
  }

  private receive (packet: Uint8Array, route: UdpRoute): void {
    if (route.address.port === 0) {
      drop(this.context, 'malformed', route)
    } else if (packet[0] === PacketKind.probe) {
      this.probes.handlePacket(packet, route)
    } else {
      this.onPacket(packet, route)
    }
  }

  private async bind (address: Address, role: SocketRole): Promise<UdpSocket> {
    let socket: UdpSocket | undefined // eslint-disable-line prefer-const
    const bound = await this.network.bind(address, {
      onPacket: (packet, from) => {
        this.packets.received++
        this.bytes.received += packet.length

        if (socket != null) {
          this.receive(packet, socket.routeTo(from))
        }
      },
      onError: code => {
        this.packets.send_failed++
        this.context.log('a send failed with %s', code)
      }
    })

    if (this.closed) {
      await bound.close()
      this.context.signal.throwIfAborted()
    }

    socket = new UdpSocket(bound, role, this)

    return socket
  }
}
