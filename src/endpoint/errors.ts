import type { DialStep } from './interface.ts'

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

/**
 * The host or its network keeps the node from doing something, and the node goes on without
 */
export class HostError extends Error {
  static name = 'HostError'
  name = 'HostError'
}
