import { InvalidParametersError, serviceCapabilities, serviceDependencies, transportSymbol } from '@libp2p/interface'
import { PeerUnreachableError } from '../endpoint/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { LIBP2P_PORT, rdpOf } from '../rdp/internal.ts'
import { isPlainUdp, parseAddress, toPeerId } from '../wire/index.ts'
import { UDPConnection } from './connection.ts'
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

  constructor (components: UDPComponents) {
    this.#components = components
    this.log = components.logger.forComponent('libp2p:tesseras:udp')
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
    return new UDPListener(this.endpoint)
  }

  listenFilter (addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(isPlainUdp)
  }

  dialFilter (addresses: Multiaddr[]): Multiaddr[] {
    return addresses.filter(isPlainUdp)
  }

  async dial (address: Multiaddr, options: DialTransportOptions): Promise<Connection> {
    const rdp = rdpOf(this.#components)
    const { signal } = options

    if (rdp === undefined) {
      throw new InvalidParametersError('udp() cannot dial without the rdp service; add rdp() or tesseras() to the services')
    }

    signal.throwIfAborted()

    const { id } = parseAddress(address)
    const hints = await this.endpoint.resolveHints(id, [address], { signal })
    const peer = id ?? await this.identify(address, hints, signal)
    const connection = await rdp.openDriver(peer, LIBP2P_PORT, { hints, signal }, driver => new UDPConnection(driver, this.log))

    try {
      return await options.upgrader.upgradeOutbound(connection, { ...options, skipEncryption: true, remotePeer: toPeerId(peer), muxerFactory })
    } catch (err) {
      connection.abort(err as Error)
      throw err
    }
  }

  private async identify (address: Multiaddr, hints: Address[], signal: AbortSignal): Promise<NodeId> {
    try {
      return await Promise.any(hints.map(async hint => this.endpoint.identify(hint, { signal })))
    } catch (err) {
      throw (err as AggregateError).errors[0] ?? new PeerUnreachableError('no-answer', `this node has no socket that can reach ${address.toString()}`)
    }
  }

  private accept (driver: ConnectionDriver): void {
    const connection = new UDPConnection(driver, this.log)
    const { upgrader } = this.#components

    upgrader.upgradeInbound(connection, { skipEncryption: true, remotePeer: toPeerId(driver.channel.peer), muxerFactory, signal: this.endpoint.signal })
      .catch(err => { connection.abort(err) })
  }
}
