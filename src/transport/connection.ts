import { ConnectionClosedError } from '@libp2p/interface'
import { CapacityError } from '../base/index.ts'
import { DriverStream } from '../rdp/internal.ts'
import { toMultiaddr } from '../wire/index.ts'
import type { ConnectionDriver } from '../rdp/internal.ts'
import type { AbortOptions, Logger, MultiaddrConnection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Uint8ArrayList } from 'uint8arraylist'

/**
 * The muxer answers pings and grants windows even when the connection is full,
 * so a peer that sends but never reads could make the backlog grow without end
 */
const MAX_BACKLOG_FRAMES = 65_536

/**
 * An RDP stream as libp2p wants a connection: with an address, and no half-close
 */
export class UDPConnection extends DriverStream implements MultiaddrConnection {
  remoteAddr: Multiaddr
  private backlog = 0

  constructor (driver: ConnectionDriver, log: Logger) {
    super(driver, log)
    this.addEventListener('drain', () => { this.backlog = 0 })
    this.remoteAddr = toMultiaddr(driver.channel.path.address, driver.channel.peer)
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

    this.status = 'closing'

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

  protected handleEnd (): void {
    super.handleEnd()
    void this.close()
  }
}
