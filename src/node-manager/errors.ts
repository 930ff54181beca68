/**
 * Nobody answered an attempt to join
 */
export class JoinError extends Error {
  static name = 'JoinError'
  name = 'JoinError'
}
