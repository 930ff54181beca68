import { MalformedPacketError } from '../wire/index.ts'
import type { Route } from './carrier/interface.ts'
import type { Log } from './log.ts'
import type { Clock, Counters, Random, Stats } from '../base/index.ts'
import type { CryptoBackend } from '../crypto/backend.ts'
import type { Address, NodeId } from '../wire/index.ts'

export const REJECTIONS = [
  'malformed', 'unknown_type', 'misdirected', 'rate_limited', 'bad_signature', 'banned', 'unexpected',
  'bad_handshake', 'unknown_session', 'undecryptable', 'duplicate', 'amplification', 'overloaded', 'handler_failed'
] as const

export type Rejection = typeof REJECTIONS[number]

/**
 * What every part of the endpoint needs
 */
export interface Context {
  readonly id: NodeId
  readonly clock: Clock
  readonly random: Random
  readonly crypto: CryptoBackend
  readonly log: Log
  readonly stats: Stats

  /**
   * Packets dropped, by reason
   */
  readonly rejected: Counters<Rejection>

  /**
   * Aborts when the node stops
   */
  readonly signal: AbortSignal

  /**
   * Tells the user of background work that fails
   */
  warn(warning: Error): void
}

export function drop ({ rejected, log }: Context, reason: Rejection, from: Address | Route): void {
  rejected[reason]++
  log.trace('dropped a packet from %a: %s', from, reason)
}

/**
 * Counts a message whose handling threw. A malformed one is the sender's fault; anything else is ours.
 */
export function dropMessage ({ rejected, log, signal }: Context, error: unknown): void {
  if (error instanceof MalformedPacketError) {
    rejected.malformed++
    log.trace('dropped a malformed message: %e', error)
  } else if (!signal.aborted) {
    rejected.handler_failed++
    log.error('handling a message failed - %e', error)
  }
}
