import { AbstractMultiaddrConnection } from '@libp2p/utils'
import { toMultiaddr, toPeerId } from '../../wire/index.ts'
import { PeerUnreachableError } from '../errors.ts'
import type { BanList } from './ban-list.ts'
import type { Address, Contact, NodeId } from '../../wire/index.ts'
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

export interface GateComponents {
  gater: ConnectionGater
  bans: BanList
  logger: Logger

  /**
   * Rejects for a peer that is known to have no channels
   */
  checkChannels(contact: Contact): Promise<void>
}

/**
 * Asks the ban list and libp2p's connection gater whether a channel may open. A gater that throws has refused.
 */
export class Gate {
  private readonly components: GateComponents

  constructor (components: GateComponents) {
    this.components = components
  }

  /**
   * Rejects with a `PeerUnreachableError` unless we may dial the peer, and at this address if one is given
   */
  async checkOutbound (peer: NodeId, address?: Address): Promise<void> {
    const { gater, checkChannels } = this.components
    const denies = async (): Promise<boolean> => await gater.denyDialPeer?.(toPeerId(peer)) === true ||
      (address != null && await gater.denyDialMultiaddr?.(toMultiaddr(address, peer)) === true)

    if (!await this.allows(peer, denies)) {
      throw new PeerUnreachableError('denied', `the connection gater refused the peer${address == null ? ', or it is banned' : ' or its address'}`)
    }

    if (address != null) {
      await checkChannels({ id: peer, address })
    }
  }

  async allowsInbound (peer: NodeId, address: Address): Promise<boolean> {
    const { gater, logger } = this.components
    const connection = (): OpeningChannel => new OpeningChannel({ remoteAddr: toMultiaddr(address), direction: 'inbound', log: logger })

    return this.allows(peer, async () =>
      await gater.denyInboundConnection?.(connection()) === true ||
      await gater.denyInboundEncryptedConnection?.(toPeerId(peer), connection()) === true
    )
  }

  private async allows (peer: NodeId, denies: () => Promise<boolean>): Promise<boolean> {
    try {
      return !this.components.bans.has(peer) && !await denies()
    } catch (error) {
      this.components.logger.error('the connection gater failed - %e', error)

      return false
    }
  }
}
