/**
 * The peer was reached, but nobody listens on that port or it has no room for another stream
 */
export class RDPRefusedError extends Error {
  static name = 'RDPRefusedError'
  name = 'RDPRefusedError'
}

/**
 * The refusal that is worth another try
 */
export class RDPFullError extends RDPRefusedError {}

/**
 * The peer aborted the stream, stopped, or restarted
 */
export class RDPResetError extends Error {
  static name = 'RDPResetError'
  name = 'RDPResetError'
}

/**
 * There was a path to the peer, but the handshake got no answer
 */
export class RDPTimeoutError extends Error {
  static name = 'RDPTimeoutError'
  name = 'RDPTimeoutError'
}

/**
 * An open stream lost its peer: it fell silent, its channel closed, or it broke the protocol
 */
export class RDPBrokenError extends Error {
  static name = 'RDPBrokenError'
  name = 'RDPBrokenError'
}
