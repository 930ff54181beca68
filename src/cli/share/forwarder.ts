import { once } from 'node:events'
import { createServer } from 'node:net'
import { CapacityError, ListenError, UNWANTED, asError } from '../../base/index.ts'
import { describeBindFailure } from '../../platform/bind-failure.ts'
import { formatAddress } from '../../wire/index.ts'
import { MAX_CONNECTIONS } from './limits.ts'
import { SOCKET_OPTIONS, reset, splice } from './splice.ts'
import type { Incidents } from './incidents.ts'
import type { Tunnel } from './tunnel.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { Address } from '../../wire/index.ts'
import type { AddressInfo, Socket } from 'node:net'

export interface ForwarderComponents {
  endpoint: Pick<Endpoint, 'clock' | 'logFor'>
  tunnel: Pick<Tunnel, 'connect'>
  incidents: Pick<Incidents, 'failed'>
}

/**
 * A local TCP port whose connections go through a tunnel
 */
export class Forwarder {
  private readonly server = createServer(SOCKET_OPTIONS, socket => { this.take(socket) })
  private readonly sockets = new Set<Socket>()
  private components?: ForwarderComponents

  /**
   * Binds at once, so that a port in use is told before the network is joined. Connections wait for `start`.
   */
  static async listen (address: Address): Promise<Forwarder> {
    const forwarder = new Forwarder()
    const { server } = forwarder

    await once(server.listen({ ...address, backlog: MAX_CONNECTIONS }), 'listening').catch((cause: unknown) => {
      throw new ListenError(`cannot listen on TCP ${formatAddress(address)}: ${describeBindFailure(cause)}`, { cause })
    })

    // a connection that cannot be accepted must not end the others
    server.on('error', error => forwarder.components?.incidents.failed(error))

    return forwarder
  }

  get address (): Address {
    const { address: host, port } = this.server.address() as AddressInfo

    return { host, port }
  }

  start (components: ForwarderComponents): void {
    this.components = components
    this.sockets.forEach(socket => { void this.carry(socket, components) })
  }

  /**
   * Resets the connections that are open
   */
  close (): void {
    this.server.close()
    this.sockets.forEach(reset)
  }

  private take (socket: Socket): void {
    // a failure reaches whoever reads or writes
    socket.on('error', () => {})

    if (this.sockets.size >= MAX_CONNECTIONS) {
      reset(socket)
      this.components?.incidents.failed(new CapacityError(`${MAX_CONNECTIONS} connections are open already`))

      return
    }

    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)))

    if (this.components != null) {
      void this.carry(socket, this.components)
    }
  }

  /**
   * It never rejects
   */
  private async carry (socket: Socket, { endpoint, tunnel, incidents }: ForwarderComponents): Promise<void> {
    const gone = new AbortController()
    socket.once('close', () => { gone.abort(UNWANTED) })

    try {
      // resets are common, and the two ends see them, so they get no warning
      await splice(endpoint.clock, socket, await tunnel.connect(gone.signal)).catch((error: unknown) => { endpoint.logFor('forward')('a connection was reset: %e', error) })
    } catch (error) {
      if (!socket.destroyed) {
        incidents.failed(asError(error))
        reset(socket)
      }
    }
  }
}
