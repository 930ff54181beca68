import { ConnectionClosedError } from '@libp2p/interface'
import { CapacityError } from '../base/index.ts'
import { RDPResetError } from '../rdp/index.ts'
import { DriverStream } from '../rdp/internal.ts'
import { toMultiaddr, toPeerId } from '../wire/index.ts'
import type { ConnectionDriver } from '../rdp/internal.ts'
import type { AbortOptions, Logger, MultiaddrConnection, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Uint8ArrayList } from 'uint8arraylist'

/**
 * The muxer answers pings and grants windows even when the connection is full,
 * so a peer that sends but never reads could make the backlog grow without end
 */
const MAX_BACKLOG_FRAMES = 65_536

const REFUSAL_CAUSES = 'It has stopped, or its connection gater or a limit of its connectionManager refused us: ' +
  'inboundConnectionThreshold (by default 5 connections a second from one IP address), maxIncomingPendingConnections or maxConnections'

/**
 * An RDP stream as libp2p wants a connection: with an address, and no half-close
 */
export class UDPConnection extends DriverStream implements MultiaddrConnection {
  readonly remotePeer: PeerId
  remoteAddr: Multiaddr
  private backlog = 0
  private heard = false

  constructor (driver: ConnectionDriver, log: Logger) {
    super(driver, log)
    this.addEventListener('drain', () => { this.backlog = 0 })
    this.remotePeer = toPeerId(driver.channel.peer)
    this.remoteAddr = toMultiaddr(driver.channel.path.address, this.remotePeer)
  }

  send (data: Uint8Array | Uint8ArrayList): boolean {
    if (this.writableNeedsDrain && ++this.backlog > MAX_BACKLOG_FRAMES) {
      this.abort(new CapacityError(`the peer has left over ${MAX_BACKLOG_FRAMES} frames unread`))
    }

    return super.send(data)
  }

  async close (options?: AbortOptions): Promise<void> {
    if (this.status !== 'open' && this.status !== 'closing') {
      return
    }

    // the muxer would answer what still arrives, and a write now would reset the connection before our last bytes are through
    this.status = 'closing'
    this.readStatus = 'closed'

    try {
      await super.close(options)
    } catch (err) {
      this.abort(err as Error)

      // a connection that failed while closing is closed, which is all that was asked
      options?.signal?.throwIfAborted()
    }

    this.onTransportClosed()

    // the peer has all our bytes, and nobody is left to read its own
    this.driver.abort(new ConnectionClosedError())
  }

  protected dispatchReadBuffer (): void {
    this.heard ||= this.readBufferLength > 0
    super.dispatchReadBuffer()
  }

  /**
   * A peer that accepts a connection sends a ping at once, so a reset before any byte is a refusal
   */
  protected handleFailure (error: Error, local: boolean): void {
    const refused = error instanceof RDPResetError && !local && !this.heard && this.direction === 'outbound'
    const failure = refused ? new RDPResetError(`${this.remotePeer.toString()} did not accept the connection. ${REFUSAL_CAUSES}`) : error

    super.handleFailure(failure, local)
  }

  protected handleEnd (): void {
    super.handleEnd()
    void this.close()
  }
}
