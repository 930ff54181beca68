import { MAX_INLINE_LENGTH, recordLength } from '../../wire/index.ts'
import { Nearest } from '../closest.ts'
import type { RequestOptions } from '../../endpoint/internal.ts'
import type { Answer } from '../../lookup/interface.ts'
import type { Routing } from '../../node-manager/internal.ts'
import type { Contact, Family, NodeId } from '../../wire/index.ts'
import type { RecordClient, StoreOutcome } from '../client/client.ts'
import type { KademliaContext } from '../context.ts'
import type { SignedRecord } from '../record.ts'

export interface StoreLookupComponents extends KademliaContext {
  routing: Routing
  client: RecordClient
}

export interface StoreAck extends Contact {
  readonly outcome: StoreOutcome
}

export interface StoreLookupOptions {
  readonly family?: Family
  readonly signal?: AbortSignal

  /**
   * Called after each store, with the holders whose word counts. `near` says that we are among the closest too.
   */
  onAcks?(holders: StoreAck[], near: boolean): void
}

export interface StoreLookupResult {
  readonly closest: Contact[]

  /**
   * What became of the record on the nodes that took it from the lookup
   */
  readonly outcomes: Map<NodeId, StoreAck>

  /**
   * How many nodes were sent the record
   */
  readonly asked: number
}

/**
 * Looks up the nodes closest to a record's key. A record that fits a packet
 * rides along, and each node that finds itself among the closest stores it at
 * once, which saves a round trip and half the requests.
 */
export async function storeLookup ({ endpoint, routing, settings, client }: StoreLookupComponents, record: SignedRecord, { family, signal, onAcks }: StoreLookupOptions): Promise<StoreLookupResult> {
  const nearest = new Nearest(record.keyId, settings.replicas)
  const outcomes = new Map<NodeId, StoreAck>()
  let asked = 0

  const ask = async (contact: Contact, options: RequestOptions): Promise<Answer> => {
    asked++
    const { answer, outcome } = await client.storeIfNear(contact, record, options)

    nearest.add(contact.id)
    answer.contacts.forEach(({ id }) => { nearest.add(id) })

    if (outcome != null && answer.from.serving) {
      outcomes.set(contact.id, { ...contact, outcome })
      const holders = nearest.voters([...outcomes.values()].filter(({ outcome }) => outcome.status === 'stored'))

      onAcks?.(holders, endpoint.reachability.serves(contact.address) && nearest.admits(endpoint.id))
    }

    return answer
  }

  const { closest } = await routing.lookup(record.keyId, { count: settings.replicas, family, signal, ask: recordLength(record) <= MAX_INLINE_LENGTH ? ask : undefined })

  return { closest, outcomes, asked }
}
