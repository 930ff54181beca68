import { forEachLimited } from '../../base/index.ts'
import { MAX_OFFER, Offer } from '../../wire/index.ts'
import type { Kept } from './kept.ts'
import type { Contact, NodeId } from '../../wire/index.ts'
import type { KademliaContext } from '../context.ts'

const PARALLEL_OFFERS = 32

/**
 * Asks one holder of each value whether it still has it, 64 values to a packet, and
 * reports those in doubt. That finds, for far less than a renewal, a value that its holders have lost.
 */
export async function audit ({ endpoint, signal }: KademliaContext, values: Kept[], onDoubt: (kept: Kept) => void): Promise<void> {
  const batches: Array<{ witness: Contact, values: Kept[], ids: string[] }> = []
  const open = new Map<NodeId, typeof batches[number]>()

  for (const kept of values) {
    const { id, witness } = kept.renewal ?? {}

    if (id != null && witness != null) {
      let batch = open.get(witness.id)

      if (batch == null || batch.ids.length === MAX_OFFER) {
        batches.push(batch = { witness, values: [], ids: [] })
        open.set(witness.id, batch)
      }

      batch.values.push(kept)
      batch.ids.push(id)
    }
  }

  await forEachLimited(batches, PARALLEL_OFFERS, async ({ witness, values, ids }) => {
    const reply = await endpoint.rpc.request(Offer, witness, ids).catch(() => undefined)

    signal.throwIfAborted()
    values.filter((_, position) => reply?.body.includes(position) ?? true).forEach(onDoubt)
  })
}
