import { InvalidParametersError, serviceCapabilities, serviceDependencies, transportSymbol } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { asError, optionalComponent, shareEventLoop, within } from '../base/index.ts'
import { PeerUnreachableError } from '../endpoint/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { LIBP2P_PORT, rdpOf } from '../rdp/internal.ts'
import { isPlainUdp, parseAddress } from '../wire/index.ts'
import { Circuits } from './circuits.ts'
import { UDPConnection } from './connection.ts'
import { BRIEF_TRY, FailedDials } from './failed-dials.ts'
import { UDPListener } from './listener.ts'
import { muxerFactory } from './muxer.ts'
import type { UDPComponents } from './interface.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { ConnectionDriver } from '../rdp/internal.ts'
import type { Address, NodeId } from '../wire/index.ts'
import type { Connection, DialTransportOptions, Listener, Logger, Startable, Transport } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * libp2p builds transports before services, so this looks its own up only when it needs them
 */
export class UDPTransport implements Transport, Startable {
  readonly [transportSymbol] = true
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/udp'
  readonly [serviceCapabilities] = ['@libp2p/transport', '@libp2p/connection-encryption', '@libp2p/stream-multiplexing']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint']

  readonly #components: UDPComponents
  private readonly log: Logger
  private readonly circuits: Circuits
  private readonly failedDials = new FailedDials()

  constructor (components: UDPComponents) {
    this.#components = components
    this.log = components.logger.forComponent('libp2p:tesseras:udp')
    this.circuits = new Circuits(components)
    shareEventLoop<Transport>(this, ['dial'], () => this.endpoint.timeSlice)
  }

  private get endpoint (): Endpoint {
    return endpointOf(this.#components)
  }

  /**
   * Connections come in on any channel, so even a node with no listen address can be dialled by its ID
   */
  start (): void {
    rdpOf(this.#components)?.acceptDrivers(LIBP2P_PORT, driver => { this.accept(driver) })
  }

  // the rdp service drops its listeners as it stops
  stop (): void {}

  createListener (): Listener {
    return new UDPListener(this.endpoint, this.circuits)
  }

  listenFilter (addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(address => isPlainUdp(address) || this.circuits.canListen(address))
  }

  dialFilter (addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(address => isPlainUdp(address) || this.circuits.canDial(address))
  }

  async dial (address: Multiaddr, options: DialTransportOptions): Promise<Connection> {
    const rdp = rdpOf(this.#components)
    const { signal } = options

    if (rdp === undefined) {
      throw new InvalidParametersError('udp() cannot dial without the rdp service; add rdp() or tesseras() to the services')
    }

    signal.throwIfAborted()

    // services dial as they start, which is while the sockets are being bound
    await raceSignal(this.endpoint.whenListening(), signal)

    if (this.circuits.canDial(address)) {
      return this.circuits.dial(address, options)
    }

    const named = parseAddress(address)
    const hints = await this.endpoint.resolve(named, { signal })
    const peer = named.id ?? await this.identify(address, hints, signal)
    await this.reach(peer, address.toString(), hints, signal)
    // libp2p takes long over a new connection, so the peer's may as well work on it while ours does
    const connection = await rdp.openDriver(peer, LIBP2P_PORT, { hints, signal, announce: !this.mayRefuseOwn() }, driver => this.wrap(driver))

    try {
      return await options.upgrader.upgradeOutbound(connection, { ...options, skipEncryption: true, remotePeer: connection.remotePeer, muxerFactory })
    } catch (err) {
      connection.abort(err as Error)
      throw err
    }
  }

  /**
   * Opens the channel, and leaves time for the node's other transports if it cannot
   */
  private async reach (peer: NodeId, address: string, hints: Address[], signal: AbortSignal): Promise<void> {
    const { channels, clock } = this.endpoint
    const began = clock.now()
    const shared = (this.#components.transportManager?.getTransports().length ?? 0) > 1

    try {
      if (!shared || !this.failedDials.continues(peer, address, began)) {
        await channels.connect(peer, { hints, signal })
      } else if (await within(clock, BRIEF_TRY, channels.connect(peer, { hints, signal, discover: false })) == null) {
        throw new PeerUnreachableError('no-answer', `nothing came back from ${address} within ${BRIEF_TRY} ms, just after a dial to the peer's ID had failed`)
      }
    } catch (err) {
      this.failedDials.add(peer, address, began, clock.now())
      throw err
    }
  }

  /**
   * Whether our own libp2p may yet turn down a connection that we have dialled
   */
  private mayRefuseOwn (): boolean {
    const gater = optionalComponent(this.#components, 'connectionGater')

    return (optionalComponent(this.#components, 'connectionProtector') ?? gater?.denyOutboundConnection ?? gater?.denyOutboundEncryptedConnection ?? gater?.denyOutboundUpgradedConnection) != null
  }

  private wrap (driver: ConnectionDriver): UDPConnection {
    const connection = new UDPConnection(driver, this.log)

    // The first listener gets what has arrived, and libp2p's metrics listen before the muxer does.
    // So the muxer resumes it. A protector reads at once, and must not be kept waiting.
    if (optionalComponent(this.#components, 'connectionProtector') == null) {
      connection.pause()
    }

    return connection
  }

  private async identify (address: Multiaddr, hints: Address[], signal: AbortSignal): Promise<NodeId> {
    try {
      return await Promise.any(hints.map(async hint => this.endpoint.identify(hint, { signal })))
    } catch (err) {
      throw (err as AggregateError).errors[0] ?? new PeerUnreachableError('no-answer', `this node has no socket that can reach ${address.toString()}`)
    }
  }

  private accept (driver: ConnectionDriver): void {
    const connection = this.wrap(driver)
    const { upgrader } = this.#components

    upgrader.upgradeInbound(connection, { skipEncryption: true, remotePeer: connection.remotePeer, muxerFactory, signal: this.endpoint.signal })
      .catch((err: unknown) => {
        this.log('refused the connection from %a - %e', connection.remoteAddr, err)
        connection.abort(asError(err))
      })
  }
}
