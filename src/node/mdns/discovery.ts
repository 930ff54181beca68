import { TypedEventEmitter, peerDiscoverySymbol, serviceCapabilities } from '@libp2p/interface'
import { Alarm, asError, backOff, toHex, unlessThrown } from '../../base/index.ts'
import { HostError } from '../../endpoint/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { routingOf } from '../../node-manager/internal.ts'
import { familyOf, isPlainUdp, parseAddress, scopeOf, toMultiaddr, toNodeId } from '../../wire/index.ts'
import { decodeMessage, encodeQuery, encodeResponse } from './messages.ts'
import { MulticastSocket } from './socket.ts'
import type { UDPEndpoint } from '../../endpoint/interface.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { NodeManager } from '../../node-manager/interface.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Address } from '../../wire/index.ts'
import type { ComponentLogger, Logger, PeerDiscovery, PeerDiscoveryEvents, PeerInfo, Startable } from '@libp2p/interface'

const MAX_ADDRESSES = 8

/**
 * The pause between queries doubles (RFC 6762, 5.2), since Wi-Fi loses multicast and a neighbour may still be starting
 */
const QUERY_PAUSE = { first: 1_000, max: 10_000 }

export interface LocalDiscoveryComponents {
  logger: ComponentLogger
  udpEndpoint?: UDPEndpoint
  nodeManager?: NodeManager
}

/**
 * One run of multicast DNS, from start to stop
 */
class Neighbourhood {
  private readonly endpoint: Endpoint
  private readonly routing: Routing
  private readonly onPeer: (peer: PeerInfo) => void
  private readonly log: Logger
  private readonly alarm: Alarm
  private readonly instance: string
  private socket?: MulticastSocket
  private busy = Promise.resolve()
  private queries = 0
  private failing = false

  constructor (endpoint: Endpoint, routing: Routing, log: Logger, onPeer: (peer: PeerInfo) => void) {
    this.endpoint = endpoint
    this.routing = routing
    this.onPeer = onPeer
    this.log = log
    this.instance = toHex(endpoint.random.bytes(16))
    this.alarm = new Alarm(endpoint.clock, () => { this.enqueue(async () => this.query()) }, endpoint.signal)
    endpoint.monitor.onChange.on(() => { this.begin() }, endpoint.signal)
  }

  /**
   * Starts afresh, on the links that the host has now
   */
  begin (): void {
    this.enqueue(async () => {
      await this.closeSocket()
      this.queries = 0
      await this.query()
    })
  }

  async stop (): Promise<void> {
    this.enqueue(async () => this.closeSocket())
    await this.busy
  }

  private enqueue (step: () => Promise<void>): void {
    this.busy = this.busy.then(step).catch((error: unknown) => { this.failed(asError(error)) })
  }

  private async query (): Promise<void> {
    const { clock, signal, udp } = this.endpoint

    if (signal.aborted) {
      return
    }

    const hosts = udp.local.interfaces(4).map(({ host }) => host)
    const offHost = hosts.filter(host => scopeOf(host) !== 'loopback')
    this.alarm.set(clock.now() + backOff(QUERY_PAUSE, this.queries++))

    if (this.socket?.hasLeftGroup() === true) {
      this.log('a link has been made anew, so the group is joined again')
      await this.closeSocket()
    }

    this.socket ??= await MulticastSocket.open(offHost.length > 0 ? offHost : hosts, this.log, packet => { this.receive(packet) })
    this.failing = false
    this.socket.send(encodeQuery())
  }

  private async closeSocket (): Promise<void> {
    const { socket } = this
    this.socket = undefined
    await socket?.close()
  }

  private failed (cause: Error): void {
    if (!this.failing) {
      this.failing = true
      this.endpoint.warn(new HostError(`cannot use multicast DNS, and will keep trying: ${cause.message}`, { cause }))
    }
  }

  private receive (packet: Buffer): void {
    const { id, signal } = this.endpoint
    const message = signal.aborted ? undefined : decodeMessage(packet)

    if (message?.type === 'query') {
      this.answer()
    } else if (message != null && (message.peer.id.type !== 'Ed25519' || toNodeId(message.peer.id) !== id)) {
      this.found(message.peer)
    }
  }

  /**
   * Loopback goes last, since it is the first to be left out of a full packet
   */
  private answer (): void {
    const own = this.endpoint.localAddresses().filter(({ host }) => scopeOf(host) !== 'global')
      .sort((a, b) => Number(scopeOf(a.host) === 'loopback') - Number(scopeOf(b.host) === 'loopback'))

    if (own.length > 0) {
      this.socket?.send(encodeResponse(this.instance, own.slice(0, MAX_ADDRESSES).map(address => toMultiaddr(address, this.endpoint.id))))
    }
  }

  private found (peer: PeerInfo): void {
    const addresses = peer.multiaddrs
      .filter(address => isPlainUdp(address) && address.getComponents()[0].name.startsWith('ip'))
      .flatMap(address => unlessThrown(() => parseAddress(address)) ?? [])
      .filter(address => this.isOnLan(address))
      .slice(0, MAX_ADDRESSES)

    this.log('%p answered, at %s', peer.id, peer.multiaddrs.join(', '))
    this.onPeer(peer)

    if (peer.id.type === 'Ed25519' && addresses.length > 0) {
      void this.routing.meet(toNodeId(peer.id), addresses)
    }
  }

  /**
   * Anyone on the LAN can say anything by multicast, so it may name only addresses on the LAN
   */
  private isOnLan ({ host }: Address): boolean {
    return scopeOf(host) === 'private' || (scopeOf(host) === 'link-local' && familyOf(host) === 4 && this.endpoint.udp.local.isNeighbour(host))
  }
}

/**
 * libp2p's multicast DNS, whose finds we also join through. The stock module chooses
 * no link to send on, and throws from a timer when the interfaces cannot be listed.
 */
class LocalDiscovery extends TypedEventEmitter<PeerDiscoveryEvents> implements PeerDiscovery, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/mdns'
  readonly [serviceCapabilities] = ['@libp2p/peer-discovery']
  readonly [peerDiscoverySymbol] = this
  readonly #components: LocalDiscoveryComponents
  private run?: Neighbourhood

  constructor (components: LocalDiscoveryComponents) {
    super()
    this.#components = components
  }

  start (): void {
    const components = this.#components

    this.run = new Neighbourhood(endpointOf(components), routingOf(components), components.logger.forComponent('libp2p:tesseras:mdns'), detail => { this.safeDispatchEvent('peer', { detail }) })
  }

  async afterStart (): Promise<void> {
    await endpointOf(this.#components).whenListening()
    this.run?.begin()
  }

  async stop (): Promise<void> {
    await this.run?.stop()
    this.run = undefined
  }
}

export function localDiscovery (components: LocalDiscoveryComponents): PeerDiscovery {
  return new LocalDiscovery(components)
}
