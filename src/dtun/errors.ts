/**
 * No node holds this node's registration. `cause` is why the latest attempt failed.
 */
export class NotRegisteredError extends Error {
  static name = 'NotRegisteredError'
  name = 'NotRegisteredError'
}

/**
 * - `silent`: the call did not get through, so another rendezvous may do better
 * - `split`: no probe crossed, and guessing needs a rendezvous that sees both ends in one address family
 * - `missed`: both ends tried, and no packet crossed
 * - `hopeless`: only a relay can join these two
 */
export type PunchFailure = 'silent' | 'split' | 'missed' | 'hopeless'

export class PunchError extends Error {
  static name = 'PunchError'
  name = 'PunchError'
  readonly failure: PunchFailure

  constructor (failure: PunchFailure, message: string) {
    super(message)
    this.failure = failure
  }
}
