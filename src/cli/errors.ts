import { constants } from 'node:os'

export const EXIT_FAILURE = 1
export const EXIT_USAGE = 2

/**
 * The call itself is wrong, so trying it again cannot help
 */
export class UsageError extends Error {
  static name = 'UsageError'
  name = 'UsageError'
}

export class BuildError extends Error {
  static name = 'BuildError'
  name = 'BuildError'
}

export class InterruptedError extends Error {
  static name = 'InterruptedError'
  name = 'InterruptedError'
  readonly signal: NodeJS.Signals

  constructor (signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`)
    this.signal = signal
  }
}

/**
 * For the `catch` of a command that is meant to end by a signal
 */
export function endedBySignal (error: unknown): void {
  if (!(error instanceof InterruptedError)) {
    throw error
  }
}

/**
 * Whoever read our stdout has gone, as `head` does when it has enough
 */
export class OutputClosedError extends Error {
  static name = 'OutputClosedError'
  name = 'OutputClosedError'
}

const WRONG_CALLS = new Set([UsageError.name, 'InvalidParametersError', 'ValueTooLargeError'])

export function exitCodeOf (error: Error): number {
  if (error instanceof InterruptedError) {
    return 128 + constants.signals[error.signal]
  }

  if (error instanceof OutputClosedError) {
    return 0
  }

  return WRONG_CALLS.has(error.name) ? EXIT_USAGE : EXIT_FAILURE
}
