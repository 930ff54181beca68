import type { Entry } from './interface.ts'

/**
 * There is no other node to store a record on, or too few of those closest to a key answered a get
 */
export class NoPeersError extends Error {
  static name = 'NoPeersError'
  name = 'NoPeersError'

  /**
   * From a get: the values that it did find, such as this node's own copies
   */
  entries?: Entry[]
}

/**
 * A get could not fetch values that their holders told it of. `cause` says why.
 */
export class IncompleteGetError extends Error {
  static name = 'IncompleteGetError'
  name = 'IncompleteGetError'

  /**
   * The values that it did fetch
   */
  entries: Entry[] = []
}

/**
 * Too few nodes stored a record
 */
export class StoreFailedError extends Error {
  static name = 'StoreFailedError'
  name = 'StoreFailedError'

  /**
   * How many other nodes did store it
   */
  readonly replicas: number

  /**
   * How many nodes gave each reason, such as `{ silent: 7, full: 3 }`
   */
  readonly reasons: Record<string, number>

  constructor (message: string, replicas: number, reasons: Record<string, number>) {
    super(message)
    this.replicas = replicas
    this.reasons = reasons
  }
}

/**
 * This host's clock is too far from the network's for lifetimes to make sense
 */
export class ClockSkewError extends Error {
  static name = 'ClockSkewError'
  name = 'ClockSkewError'

  /**
   * How far our clock is ahead, in ms; negative if it is behind
   */
  readonly skew: number

  constructor (skew: number, limit: number) {
    super(`this host's clock is about ${Math.round(Math.abs(skew) / 60_000)} min ${skew > 0 ? 'ahead of' : 'behind'} its peers', and the limit is ${limit / 60_000} min; set the clock`)
    this.skew = skew
  }
}

export class ValueTooLargeError extends Error {
  static name = 'ValueTooLargeError'
  name = 'ValueTooLargeError'

  /**
   * From a get: the smaller values that it did fetch
   */
  entries?: Entry[]
}

export class HolderBusyError extends Error {
  static name = 'HolderBusyError'
  name = 'HolderBusyError'
}

export class DamagedEntryError extends Error {
  static name = 'DamagedEntryError'
  name = 'DamagedEntryError'
}
