import type { Endpoint } from '../../endpoint/internal.ts'
import type { Contact } from '../../wire/contact.ts'
import type { NodeId } from '../../wire/id.ts'

const MAX_BRIDGES = 8

/**
 * The dual-stack nodes that answered us last. Where they are few, the table may have no room for any.
 */
export class DualStackPeers {
  private readonly contacts = new Map<NodeId, Contact>()

  constructor ({ rpc, bans, signal }: Endpoint) {
    rpc.onReply.on(({ id, address, dualStack }) => {
      this.contacts.delete(id)

      if (dualStack) {
        this.contacts.set(id, { id, address })
      }

      if (this.contacts.size > MAX_BRIDGES) {
        const [oldest] = this.contacts.keys()
        this.contacts.delete(oldest)
      }
    }, signal)
    rpc.onSilence.on(id => this.contacts.delete(id), signal)
    bans.onBan.on(id => this.contacts.delete(id), signal)
  }

  latest (count: number): Contact[] {
    return [...this.contacts.values()].slice(-count)
  }
}
