import { RecentMap } from '../../base/index.ts'
import { Ping, formatAddress, sameAddress } from '../../wire/index.ts'
import { PeerUnreachableError } from '../errors.ts'
import type { MessageSource, Rpc } from './interface.ts'
import type { Address, Contact, NodeId } from '../../wire/index.ts'

const MAX_PEERS = 4096

/**
 * The nodes that have answered us without the extensions, so that they are sent none
 */
export class V0Peers {
  private readonly rpc: Rpc
  private addresses?: RecentMap<NodeId, Address>

  constructor (rpc: Rpc) {
    this.rpc = rpc
    rpc.onReply.on(from => { this.handleReply(from) })
  }

  has ({ id, address }: Contact): boolean {
    const known = this.addresses?.get(id)

    return known != null && sameAddress(known, address)
  }

  /**
   * Rejects for a v0 node, unless it has been upgraded since it last answered
   */
  async checkChannels (contact: Contact): Promise<void> {
    if (!this.has(contact)) {
      return
    }

    const reply = await this.rpc.request(Ping, contact, {}, { v0: true }).catch(() => undefined)

    if (reply?.from.extensions !== true) {
      throw reply == null
        ? new PeerUnreachableError('no-answer', `nothing came back from the v0 node at ${formatAddress(contact.address)}`)
        : new PeerUnreachableError('denied', `the node at ${formatAddress(contact.address)} speaks only v0, which has no encrypted channels`)
    }
  }

  private handleReply ({ id, address, extensions }: MessageSource): void {
    if (extensions) {
      this.addresses?.delete(id)
    } else {
      (this.addresses ??= new RecentMap(MAX_PEERS)).set(id, address)
    }
  }
}
