export function asError (thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown))
}

/**
 * For a parser, a cipher or a library that refuses its input by throwing
 */
export function unlessThrown<T> (operation: () => T): T | undefined {
  try {
    return operation()
  } catch {
    return undefined
  }
}

/**
 * A table or a queue is at its cap
 */
export class CapacityError extends Error {
  static name = 'CapacityError'
  name = 'CapacityError'
}

/**
 * A port is in use, or the address is not this host's
 */
export class ListenError extends Error {
  static name = 'ListenError'
  name = 'ListenError'
}

/**
 * A later release wrote what is stored
 */
export class UnsupportedFormatError extends Error {
  static name = 'UnsupportedFormatError'
  name = 'UnsupportedFormatError'
}
