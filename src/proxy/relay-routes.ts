import { RecentMap, startsWith } from '../base/index.ts'
import { BASE_PACKET_SIZE, DATA_OVERHEAD, ID_LENGTH, MAX_ADDRESS_LENGTH, MAX_RELAYED_PACKET, ProxyForward, ProxyForwarded, ProxyReach, decode, idToBytes } from '../wire/index.ts'
import type { Channel, Channels, DiscoveryHandle, Endpoint, Log, Route } from '../endpoint/internal.ts'
import type { LeaseSetComponents } from '../lease/lease-set.ts'
import type { Lease } from '../lease/lease.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address, Contact, NodeId } from '../wire/index.ts'

/**
 * The proxy puts the sender's ID and address in front of each packet
 */
const RELAY_HEADER_LENGTH = ID_LENGTH + MAX_ADDRESS_LENGTH
const MAX_USED_PROXIES = 2048

/**
 * Enough for the proxy's own lookup and punch
 */
const REACH_TIMEOUT = 15_000

class RelayRoute implements Route {
  readonly kind = 'relay'
  readonly basePacketSize = BASE_PACKET_SIZE - DATA_OVERHEAD - RELAY_HEADER_LENGTH
  readonly key: string
  readonly address: Address
  readonly via: NodeId
  private readonly routes: RelayRoutes
  private readonly peer: NodeId
  private header?: Uint8Array
  private room?: Uint8Array

  constructor (routes: RelayRoutes, via: NodeId, peer: NodeId, address: Address) {
    this.key = `${via}>${address.host}`
    this.address = address
    this.via = via
    this.routes = routes
    this.peer = peer
  }

  maxPacketSize (): number {
    return Math.min(MAX_RELAYED_PACKET, (this.routes.channelTo(this.via)?.maxFrameLength ?? 0) - RELAY_HEADER_LENGTH)
  }

  /**
   * The channel to the proxy copies each packet, so the next one of that size can use the same room
   */
  reserve (length: number): Uint8Array {
    this.room = this.room?.length === length ? this.room : new Uint8Array(length)

    return this.room
  }

  flush (): void {
    this.routes.channelTo(this.via)?.flush()
  }

  send (packet: Uint8Array): void {
    this.header ??= idToBytes(this.peer)
    this.routes.channelTo(this.via)?.send(ProxyForward.code, [this.header, packet])
  }
}

/**
 * The ends of relayed paths: packets go to a proxy inside our channel to it, and come back the same way
 */
export class RelayRoutes {
  private readonly endpoint: Endpoint
  private readonly routing: Routing
  private readonly log: Log
  private readonly channels: Channels
  private readonly used = new RecentMap<NodeId, true>(MAX_USED_PROXIES)

  /**
   * The header of the last packet forwarded to us, since a stream's packets come in runs
   */
  private last?: { header: Uint8Array, route: RelayRoute }

  constructor ({ endpoint, routing, log }: LeaseSetComponents) {
    this.routing = routing
    this.log = log
    this.endpoint = endpoint
    this.channels = endpoint.channels
    this.channels.receive(ProxyForwarded.code, (frame, proxy) => { this.receive(frame, proxy) })
  }

  /**
   * From now on we take what this proxy forwards
   */
  trust (proxy: NodeId): void {
    this.used.set(proxy, true)
  }

  routeVia (proxy: NodeId, peer: NodeId, address: Address): Route {
    return new RelayRoute(this, proxy, peer, address)
  }

  /**
   * Has a proxy of ours find the peer and relay. The next is asked only if one is silent. Tells whether the peer answered.
   */
  async reach (discovery: DiscoveryHandle, leases: Lease[]): Promise<boolean> {
    const { peer, signal } = discovery

    for (const { contact, channel } of leases) {
      const reply = channel == null ? undefined : await this.endpoint.rpc.request(ProxyReach, channel, { target: peer }, { signal, timeout: REACH_TIMEOUT, attempts: 6 }).catch(() => undefined)
      signal.throwIfAborted()

      if (reply != null) {
        this.log('our proxy %p %s %p', contact.id, reply.body.address == null ? 'has no direct path to' : 'has reached', peer)

        return reply.body.address != null && this.tryCandidate(discovery, contact, reply.body.address)
      }
    }

    return false
  }

  async tryCandidate (discovery: DiscoveryHandle, proxy: Contact, peerAddress: Address): Promise<boolean> {
    try {
      // the peer may know only one address of a dual-stack proxy, and the other can be looked up
      const contacts = this.endpoint.carriers.canReach(proxy.address) ? [proxy] : (await this.routing.lookup(proxy.id, { count: 1, signal: discovery.signal })).closest

      await this.channels.connect(proxy.id, { hints: contacts.filter(({ id }) => id === proxy.id).map(({ address }) => address), discover: false, signal: discovery.signal })
    } catch (error) {
      this.log('cannot reach %p through its proxy %p: %e', discovery.peer, proxy.id, error)

      return false
    }

    this.trust(proxy.id)

    return !discovery.connected && discovery.tryCandidate(new RelayRoute(this, proxy.id, discovery.peer, peerAddress))
  }

  /**
   * A relayed channel carries others only for a confined node, and then only one deep, so packets can never loop
   */
  channelTo (proxy: NodeId): Channel | undefined {
    const channel = this.channels.get(proxy)
    const via = channel?.path.via

    return via == null || (this.endpoint.confinement.active && this.channels.get(via)?.path.via == null) ? channel : undefined
  }

  private receive (frame: Uint8Array, proxy: Channel): void {
    if (proxy.path.kind === 'relay' && (this.used.get(proxy.peer) == null || this.channelTo(proxy.peer) == null)) {
      return
    }

    if (this.last?.route.via !== proxy.peer || !startsWith(frame, this.last.header)) {
      const { from, address, packet } = decode(ProxyForwarded.body, frame)

      // the sender's address is the proxy's word, so we take it from strangers only if nothing could be sent there: it has no port, or is in a family that we lack
      if (this.used.get(proxy.peer) == null && this.endpoint.udp.socketFor(address) != null) {
        return
      }

      this.last = { header: Uint8Array.from(frame.subarray(0, frame.length - packet.length)), route: new RelayRoute(this, proxy.peer, from, address) }
    }

    this.endpoint.carriers.handlePacket(frame.subarray(this.last.header.length), this.last.route)
  }
}
