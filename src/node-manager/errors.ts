/**
 * Nobody answered an attempt to join
 */
export class JoinError extends Error {
  static name = 'JoinError'
  name = 'JoinError'
}

/**
 * The attempt ended before a packet left, so the network is not to blame
 */
export class NobodyAskedError extends JoinError {}
