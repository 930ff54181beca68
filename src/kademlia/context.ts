import type { RecordCounters } from './counters.ts'
import type { KademliaOptions } from './options.ts'
import type { Verifier } from './record.ts'
import type { RecordStore } from './store/store.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Routing } from '../node-manager/internal.ts'

/**
 * What the pieces of the service stand on, from one start to the next stop
 */
export interface Parts {
  readonly endpoint: Endpoint
  readonly routing: Routing
  readonly settings: KademliaOptions
  readonly store: RecordStore
  readonly verifier: Verifier
  readonly counters: RecordCounters

  /**
   * Aborts at the stop that ends these parts
   */
  readonly signal: AbortSignal

  /**
   * Lets work that nobody waits for run on, and logs its failure
   */
  detach(work: Promise<unknown>): void
}
