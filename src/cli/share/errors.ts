/**
 * The peer was reached, and does not take the ticket. Another try cannot help.
 */
export class TicketRefusedError extends Error {
  static name = 'TicketRefusedError'
  name = 'TicketRefusedError'
}

/**
 * `expose` could not connect to the service that it offers
 */
export class ServiceUnreachableError extends Error {
  static name = 'ServiceUnreachableError'
  name = 'ServiceUnreachableError'
}
