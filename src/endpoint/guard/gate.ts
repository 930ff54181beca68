import { AbstractMultiaddrConnection } from '@libp2p/utils'
import { toPeerId } from '../../wire/id.ts'
import { toMultiaddr } from '../../wire/multiaddr.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Bans } from '../internal.ts'
import type { ConnectionGater, Logger } from '@libp2p/interface'
import type { SendResult } from '@libp2p/utils'

/**
 * The gater's inbound hooks take a connection, but a channel that is still opening has only an address to show
 */
class OpeningChannel extends AbstractMultiaddrConnection {
  sendData (): SendResult {
    return { sentBytes: 0, canSendMore: false }
  }

  sendReset (): void {}
  sendPause (): void {}
  sendResume (): void {}
  async sendClose (): Promise<void> {}
}

/**
 * Asks the ban list and libp2p's connection gater whether a channel may open. A gater that throws has refused.
 */
export class Gate {
  private readonly gater: ConnectionGater
  private readonly bans: Bans
  private readonly log: Logger

  constructor (gater: ConnectionGater, bans: Bans, log: Logger) {
    this.gater = gater
    this.bans = bans
    this.log = log
  }

  async allowsOutbound (peer: NodeId, address?: Address): Promise<boolean> {
    return this.allows(peer, async () =>
      await this.gater.denyDialPeer?.(toPeerId(peer)) === true ||
      (address != null && await this.gater.denyDialMultiaddr?.(toMultiaddr(address, peer)) === true)
    )
  }

  async allowsInbound (peer: NodeId, address: Address): Promise<boolean> {
    const connection = (): OpeningChannel => new OpeningChannel({ remoteAddr: toMultiaddr(address), direction: 'inbound', log: this.log })

    return this.allows(peer, async () =>
      await this.gater.denyInboundConnection?.(connection()) === true ||
      await this.gater.denyInboundEncryptedConnection?.(toPeerId(peer), connection()) === true
    )
  }

  private async allows (peer: NodeId, denies: () => Promise<boolean>): Promise<boolean> {
    try {
      return !this.bans.has(peer) && !await denies()
    } catch (error) {
      this.log.error('the connection gater failed - %e', error)

      return false
    }
  }
}
