import { within } from '../../base/index.ts'
import { CROSSING_TIMEOUT } from '../client/client.ts'
import type { PutProgress } from './progress.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { RecordClient } from '../client/client.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord } from '../record.ts'

const MAX_PEERS = 8

/**
 * How many dual-stack nodes from elsewhere are asked, when none is among the closest
 */
const FAR_PEERS = 2

export interface DualStackPeersComponents extends KademliaContext {
  client: RecordClient
}

/**
 * The dual-stack nodes that answered us last, which can pass a record to the
 * family that we lack. Where they are few, the table may have no room for any.
 */
export class DualStackPeers {
  private readonly components: DualStackPeersComponents
  private readonly contacts = new Map<NodeId, Contact>()

  constructor (components: DualStackPeersComponents) {
    const { endpoint: { rpc, bans }, signal } = this.components = components

    rpc.onReply.on(({ id, address, dualStack }) => {
      this.contacts.delete(id)

      if (dualStack) {
        this.contacts.set(id, { id, address })
      }

      if (this.contacts.size > MAX_PEERS) {
        const [oldest] = this.contacts.keys()
        this.contacts.delete(oldest)
      }
    }, signal)
    rpc.onSilence.on(id => this.contacts.delete(id), signal)
    bans.onBan.on(id => this.contacts.delete(id), signal)
  }

  get size (): number {
    return this.contacts.size
  }

  /**
   * For when none is close to the key. Any will do, and it resolves once one has stored the record.
   */
  async cross (record: SignedRecord, progress: PutProgress): Promise<void> {
    const { endpoint, client } = this.components
    const attempts = [...this.contacts.values()].slice(-FAR_PEERS).map(async peer => {
      if ((await progress.track(client.store(peer, record, 'bridge'))).status !== 'stored') {
        throw new Error(`${peer.id} did not pass the record on`)
      }
    })

    if (attempts.length > 0) {
      await within(endpoint.clock, CROSSING_TIMEOUT, Promise.any(attempts).catch(() => {}))
    }
  }
}
