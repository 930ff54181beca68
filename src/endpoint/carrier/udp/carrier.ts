import { Hook, ListenError, RecentMap } from '../../../base/index.ts'
import { describeBindFailure } from '../../../platform/bind-failure.ts'
import { FAMILIES, PacketKind, WILDCARD, familyOf, formatAddress, sameAddress, scopeOf } from '../../../wire/index.ts'
import { drop } from '../../context.ts'
import { LocalNetwork } from './local-network.ts'
import { Nat64 } from './nat64.ts'
import { Probes } from './probes.ts'
import { PublishedPort } from './published-port.ts'
import { UdpSocket } from './socket.ts'
import { WildcardSocket } from './wildcard.ts'
import type { SocketOwner, SocketRole, UdpRoute } from './socket.ts'
import type { Counters } from '../../../base/index.ts'
import type { Network, SocketEvents } from '../../../platform/interface.ts'
import type { UdpFilter } from '../../../platform/web.ts'
import type { Address, Family } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'
import type { EndpointOptions } from '../../options.ts'
import type { Carrier, PacketHandler } from '../interface.ts'

/**
 * How long a NAT or firewall may remember that we sent to a host
 */
const FILTER_MEMORY = 5 * 60_000
const MAX_CONTACTED_HOSTS = 4096

function isWildcard ({ host }: Address): boolean {
  return host === WILDCARD[familyOf(host)]
}

function cannotListen (address: Address, cause: unknown): ListenError {
  return new ListenError(`cannot listen on UDP ${formatAddress(address)}: ${describeBindFailure(cause)}`, { cause })
}

function overlap (a: Address, b: Address): boolean {
  return a.port === b.port && (a.host === b.host || isWildcard(a) || isWildcard(b))
}

function canShare (network: Network): network is Network & Required<Pick<Network, 'bindShared'>> {
  return network.bindShared != null
}

/**
 * Opens and closes the node's sockets, and picks the one that a packet leaves through
 */
export class UdpCarrier implements Carrier, SocketOwner {
  readonly probes: Probes
  readonly local: LocalNetwork
  readonly nat64: Nat64

  /**
   * The outside port, if the user has named it
   */
  readonly namedPort?: number

  /**
   * The router has made, renewed or lost its mapping, so the outside port wants a test
   */
  readonly onMapping = new Hook()
  private readonly context: Context
  private readonly network: Network
  private readonly onPacket: PacketHandler
  private readonly fastPath: boolean
  private readonly main: Record<Family, UdpSocket[]> = { 4: [], 6: [] }
  private readonly web: UdpSocket[] = []
  private readonly wildcards: WildcardSocket[] = []
  private readonly temporary = new Set<UdpSocket>()
  private readonly contacted = new RecentMap<string, { at: number }>(MAX_CONTACTED_HOSTS)
  private readonly packets: Counters<'sent' | 'received' | 'send_failed'>
  private readonly bytes: Counters<'sent' | 'received'>
  private published?: PublishedPort
  private mappedPort?: number
  private closed = false

  constructor (context: Context, network: Network, onPacket: PacketHandler, { outsidePort: namedPort, fastPath }: Pick<EndpointOptions, 'outsidePort' | 'fastPath'>) {
    this.context = context
    this.network = network
    this.onPacket = onPacket
    this.fastPath = fastPath
    this.probes = new Probes(context)
    this.namedPort = namedPort
    this.local = new LocalNetwork(context, network)
    this.published = namedPort == null ? undefined : new PublishedPort(context.clock, this.local)
    this.nat64 = new Nat64({ context, network, isNeeded: () => this.hasOnlyIpv6() })
    this.packets = context.stats.counters('packets', 'UDP packets', ['sent', 'received', 'send_failed'])
    this.bytes = context.stats.counters('bytes', 'UDP payload bytes', ['sent', 'received'])
  }

  countSockets (): { sockets: number, nativeSockets: number } {
    const all = [...this.main[4], ...this.main[4].flatMap(socket => socket.published?.outbound ?? []), ...this.main[6], ...this.web, ...this.temporary]

    return { sockets: all.length, nativeSockets: all.filter(socket => socket.native).length }
  }

  /**
   * The least that the system granted a socket of ours, if it says
   */
  get receiveBufferSize (): number | undefined {
    const sizes = [...this.main[4], ...this.main[6]].flatMap(socket => socket.receiveBufferSize ?? [])

    return sizes.length === 0 ? undefined : Math.min(...sizes)
  }

  /**
   * The port at which strangers may reach our listening IPv4 socket, if our own packets do not show it.
   * While the router has mapped none, that is the socket's own number, which may be forwarded by hand.
   */
  get outsidePort (): number | undefined {
    return this.namedPort ?? this.mappedPort ?? (this.published == null ? undefined : this.mappableAddress()?.port)
  }

  /**
   * Call it before `listen`. Our own flows then keep off the listening socket from the first, so that a mapping may come and go under them.
   */
  expectMapping (): void {
    this.published = new PublishedPort(this.context.clock, this.local)
  }

  setMappedPort (port?: number): void {
    this.mappedPort = port
    this.onMapping.emit()
  }

  /**
   * Once a NAT has restarted, our next packet on a flow that the peer began starts a new one, from another port
   */
  missesOutsidePort (peer: Address, observed: Address): boolean {
    return (this.outsidePort ?? observed.port) !== observed.port && familyOf(peer.host) === 4 && !this.local.isNeighbour(peer.host)
  }

  /**
   * What a router should forward to
   */
  mappableAddress (): Address | undefined {
    return this.main[4].find(({ role, address }) => role === 'listening' && scopeOf(address.host) !== 'loopback')?.address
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

      this.context.log('listening on %a%s', socket.address, socket.native ? ', with the native socket' : '')

      if (this.published != null && familyOf(address.host) === 4 && scopeOf(address.host) !== 'loopback') {
        socket.published = { port: this.published, outbound: await this.bind({ host: address.host, port: 0 }, 'outbound') }
      }

      return socket.address
    } catch (cause) {
      throw cannotListen(address, cause)
    }
  }

  /**
   * Gives the web port the first look at what comes to this address. Returns the addresses at which it has that.
   */
  async listenForWeb (address: Address, filter: UdpFilter): Promise<Address[]> {
    const sockets = this.main[familyOf(address.host)].filter(socket => overlap(socket.address, address))

    if (sockets.length === 0) {
      sockets.push(await this.bind(address, 'web').catch((cause: unknown) => { throw cannotListen(address, cause) }))
      this.web.push(...sockets)
    }

    sockets.forEach(socket => { socket.filter = filter })

    return isWildcard(address) ? sockets.map(socket => socket.address) : [address]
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
  async openTemporary (sibling: UdpSocket, host = sibling.address.host): Promise<UdpSocket> {
    const socket = await this.bind({ host, port: 0 }, 'temporary')
    this.temporary.add(socket)

    return socket
  }

  networkChanged (): void {
    this.wildcards.forEach(socket => { void socket.update() })
    void this.nat64.discover()
  }

  families (): Family[] {
    return FAMILIES.filter(family => this.main[family].length > 0 || this.translates(family))
  }

  listens (family: Family): boolean {
    return this.main[this.translates(family) ? 6 : family][0]?.role === 'listening'
  }

  /**
   * Whether this family goes through a NAT64
   */
  translates (family: Family): boolean {
    return family === 4 && this.nat64.prefix != null
  }

  /**
   * Whether IPv6 leads to other networks, and IPv4 by itself does not
   */
  hasOnlyIpv6 (): boolean {
    return this.main[6].some(({ address }) => scopeOf(address.host) !== 'loopback') && this.local.hasDefaultRoute(6) && !this.local.hasDefaultRoute(4)
  }

  routeTo (address: Address): UdpRoute | undefined {
    return this.socketFor(address)?.routeTo(address)
  }

  canReach (address: Address): boolean {
    return this.mainSocketFor(address) != null
  }

  socketFor (address: Address): UdpSocket | undefined {
    const socket = this.mainSocketFor(address)

    return socket?.published == null || this.local.isNeighbour(address.host) ? socket : socket.published.outbound
  }

  listeningAt (bound: Address): UdpSocket | undefined {
    return this.main[familyOf(bound.host)].find(socket => sameAddress(socket.address, bound))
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

  sending (packet: Uint8Array, to: Address): Address {
    this.packets.sent++
    this.bytes.sent += packet.length
    this.contacted.obtain(to.host, () => ({ at: 0 })).at = this.context.clock.now()

    return this.nat64.toIpv6(to)
  }

  maxPacketSize (to: Address, mayFragment: boolean): number {
    return this.local.maxPacketSize(this.nat64.toIpv6(to).host, mayFragment)
  }

  released (socket: UdpSocket): void {
    this.temporary.delete(socket)
    socket.close().catch((error: unknown) => { this.context.log.error('could not close %a - %e', socket.address, error) })
  }

  /**
   * The sockets that the web port uses stay until it has taken leave of its clients
   */
  async close (webClosed = Promise.resolve()): Promise<void> {
    const sockets = [...this.main[4].splice(0), ...this.main[6].splice(0), ...this.web.splice(0), ...this.temporary]
    this.closed = true
    this.temporary.clear()
    await Promise.all(sockets.map(async socket => socket.filter == null ? socket.close() : webClosed.finally(async () => socket.close())))
  }

  private mainSocketFor (address: Address): UdpSocket | undefined {
    const family = this.nat64.carries(address.host) ? 6 : familyOf(address.host)
    const scope = scopeOf(address.host)
    const sockets = this.main[family]

    if (address.port === 0 || scope === 'unusable' || (scope !== 'loopback' && !this.local.leadsOut(family) && !(scope === 'link-local' && this.local.isNeighbour(address.host)))) {
      return undefined
    }

    return sockets.find(socket => isWildcard(socket.address) || scopeOf(socket.address.host) === scope) ??
      sockets.find(socket => scopeOf(socket.address.host) !== 'loopback')
  }

  private receive (packet: Uint8Array, route: UdpRoute): void {
    const { role, filter } = route.socket

    if (role !== 'temporary' && role !== 'web') {
      this.published?.heard(route.address, role === 'outbound')
    }

    if (filter?.(packet, route) === true || role === 'web' || this.closed) {
      return
    }

    if (route.address.port === 0) {
      drop(this.context, 'malformed', route)
    } else if (packet[0] === PacketKind.probe) {
      this.probes.handlePacket(packet, route)
    } else {
      this.onPacket(packet, route)
    }
  }

  private async bind (address: Address, role: SocketRole): Promise<UdpSocket> {
    const { context, network, local } = this
    const answersFromAny = (role === 'listening' || role === 'web') && isWildcard(address)
    let socket: UdpSocket | undefined // eslint-disable-line prefer-const
    let wildcard: WildcardSocket | undefined

    const eventsAt = (at: Address): SocketEvents => ({
      onPacket: (packet, from, to) => {
        this.packets.received++
        this.bytes.received += packet.length

        if (socket != null) {
          this.receive(packet, socket.routeTo(this.nat64.toIpv4(from), answersFromAny ? to ?? wildcard?.askedAt(at.host, from) : undefined))
        }
      },
      onError: code => {
        this.packets.send_failed++
        context.log('a send failed with %s', code)
      }
    })
    const bound = await network.bind(address, eventsAt(address), { native: this.fastPath })

    if (answersFromAny && bound.native !== true && canShare(network)) {
      wildcard = new WildcardSocket({ context, local, bindShared: async at => network.bindShared(at, eventsAt(at)) }, bound)
      this.wildcards.push(wildcard)
      await wildcard.open()
    }

    socket = new UdpSocket(wildcard ?? bound, role, this)

    if (this.closed) {
      await socket.close()
      context.signal.throwIfAborted()
    }

    return socket
  }
}
