/**
 * The step at which a dial gave up
 *
 * - `offline`: there is no address for the peer, and no network to ask
 * - `no-answer`: the peer's address stayed silent
 * - `wrong-peer`: another node answers at that address
 * - `denied`: the connection gater refused, or the peer is banned
 * - `not-registered`: the network has no trace of the peer
 * - `rendezvous-silent`: the peer is registered, but no rendezvous got a request through to it
 * - `punch-failed`: the peer agreed, but no packet crossed the NATs and its proxies did not carry us
 * - `no-proxy`: only a relay could join these two nodes, and there is none
 */
export type DialStep = 'offline' | 'no-answer' | 'wrong-peer' | 'denied' | 'not-registered' | 'rendezvous-silent' | 'punch-failed' | 'no-proxy'

/**
 * No path to a peer could be found
 */
export class PeerUnreachableError extends Error {
  static name = 'PeerUnreachableError'
  name = 'PeerUnreachableError'
  readonly step: DialStep

  constructor (step: DialStep, detail: string) {
    super(`${step.replace('-', ' ')}: ${detail}`)
    this.step = step
  }
}

export class RequestTimeoutError extends Error {
  static name = 'RequestTimeoutError'
  name = 'RequestTimeoutError'
}
