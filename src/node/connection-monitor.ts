import { serviceCapabilities } from '@libp2p/interface'
import { AdaptiveTimeout, byteStream } from '@libp2p/utils'
import { asError } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { isPlainUdp } from '../wire/index.ts'
import type { Timer } from '../base/index.ts'
import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { ComponentLogger, Connection, Logger, Metrics, Startable, Stream } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import type { ConnectionMonitorInit } from 'libp2p'

const PING_LENGTH = 32

export interface ConnectionMonitorComponents {
  udpEndpoint: UDPEndpoint
  connectionManager: ConnectionManager
  logger: ComponentLogger
  metrics?: Metrics
}

/**
 * Stands in for libp2p's monitor, with its options, for the connections of other transports.
 * That one cannot be told to skip ours, and aborts them after a stall of 5 s, which a change
 * of path can take. RDP has its own keep-alive.
 */
export class ConnectionMonitor implements Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/connection-monitor'
  readonly [serviceCapabilities] = ['@libp2p/connection-monitor']

  readonly #components: ConnectionMonitorComponents
  private readonly init: ConnectionMonitorInit
  private readonly log: Logger
  private readonly timeout: AdaptiveTimeout

  /**
   * A peer takes only so many pings at once, and would refuse those that had piled up
   */
  private readonly pinging = new Set<Connection>()
  private timer?: Timer

  constructor (components: ConnectionMonitorComponents, init: ConnectionMonitorInit = {}) {
    this.#components = components
    this.init = init
    this.log = components.logger.forComponent('libp2p:tesseras:connection-monitor')
    this.timeout = new AdaptiveTimeout({ ...init.pingTimeout, metrics: components.metrics, metricName: 'libp2p_connection_monitor_ping_time_milliseconds' })
  }

  private get endpoint (): Endpoint {
    return endpointOf(this.#components)
  }

  start (): void {
    this.timer = this.endpoint.clock.after(this.init.pingInterval ?? 10_000, () => {
      for (const connection of this.#components.connectionManager.getConnections()) {
        if (!isPlainUdp(connection.remoteAddr) && !this.pinging.has(connection)) {
          void this.check(connection)
        }
      }

      this.start()
    })
  }

  // pings under way end as their connections close
  stop (): void {
    this.timer?.cancel()
  }

  private async check (connection: Connection): Promise<void> {
    const signal = this.timeout.getTimeoutSignal()
    this.pinging.add(connection)

    try {
      connection.rtt = await this.ping(connection, signal)
    } catch (error) {
      const aborts = this.init.abortConnectionOnPingFailure !== false
      this.log('%s the connection to %a, whose ping failed - %e', aborts ? 'aborting' : 'keeping', connection.remoteAddr, error)

      if (aborts) {
        connection.abort(asError(error))
      }
    } finally {
      this.pinging.delete(connection)
      this.timeout.cleanUp(signal)
    }
  }

  /**
   * Resolves to the round trip
   */
  private async ping (connection: Connection, signal: AbortSignal): Promise<number> {
    const { clock, random } = this.endpoint
    const opened = clock.now()
    let stream: Stream | undefined

    try {
      stream = await connection.newStream(`/${this.init.protocolPrefix ?? 'ipfs'}/ping/1.0.0`, { signal, runOnLimitedConnection: true })

      const bytes = byteStream(stream)
      const sent = clock.now()
      await bytes.write(random.bytes(PING_LENGTH), { signal })
      await bytes.read({ bytes: PING_LENGTH, signal })
      const echoed = clock.now()
      await stream.close({ signal })

      return Math.round(echoed - sent)
    } catch (cause) {
      const error = asError(cause)
      stream?.abort(error)

      // a refusal is a sign of life too, and takes two round trips
      if (error.name === 'UnsupportedProtocolError') {
        return Math.round((clock.now() - opened) / 2)
      }

      throw error
    }
  }
}
