import { ConnectionClosedError } from '@libp2p/interface'
import { LinkStream } from '../rdp/stream.ts'
import { toMultiaddr } from '../wire/multiaddr.ts'
import type { Link } from '../rdp/link.ts'
import type { AbortOptions, Logger, MultiaddrConnection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * An RDP stream as libp2p wants a connection: with an address, and no half-close
 */
export class UDPConnection extends LinkStream implements MultiaddrConnection {
  remoteAddr: Multiaddr

  constructor (link: Link, log: Logger) {
    super(link, log)
    this.remoteAddr = toMultiaddr(link.channel.path.address, link.channel.peer)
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
    this.link.abort(new ConnectionClosedError())
  }

  protected handleEnd (): void {
    super.handleEnd()
    void this.close()
  }
}
