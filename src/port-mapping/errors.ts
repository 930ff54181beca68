/**
 * The router has not mapped a port, or its mapping lets nobody in. The node goes on as any behind a NAT.
 */
export class PortMappingError extends Error {
  static name = 'PortMappingError'
  name = 'PortMappingError'
}

/**
 * What came from the router breaks its protocol or one of our limits
 */
export class BadAnswerError extends Error {
  static name = 'BadAnswerError'
  name = 'BadAnswerError'
}
