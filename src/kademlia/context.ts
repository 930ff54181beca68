import type { KademliaOptions } from './options.ts'
import type { Counters } from '../base/index.ts'
import type { Endpoint, Log } from '../endpoint/internal.ts'

const LABELS = [
  'puts', 'putFailures', 'gets', 'getMisses', 'stored', 'refused', 'expired', 'evicted', 'writeFailures',
  'forged', 'repaired', 'restored', 'cached', 'renewed', 'bridged', 'delegated', 'proxied', 'busy', 'getFailures',
  'watchReads', 'watchFailures', 'watchesRefused', 'pushesTaken', 'pushesSent', 'leasesRefused'
] as const

/**
 * What every part of the service needs, from one start to the next stop
 */
export interface KademliaContext {
  endpoint: Endpoint
  settings: KademliaOptions
  counters: Counters<typeof LABELS[number]>
  log: Log

  /**
   * Aborts at the stop that ends this run
   */
  signal: AbortSignal
}

export function createContext (endpoint: Endpoint, settings: KademliaOptions): KademliaContext {
  const counters = endpoint.stats.counters('record_events', 'What has happened to records: our own calls, and those that we hold', LABELS)

  return { endpoint, settings, counters, log: endpoint.logFor('kademlia'), signal: endpoint.signal }
}

/**
 * Lets work that nobody waits for run on, and logs its failure
 */
export function detach ({ log }: KademliaContext, work: Promise<unknown>): void {
  work.catch((error: unknown) => { log.trace('work in the background ended: %e', error) })
}
