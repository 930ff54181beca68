/**
 * No node holds this node's registration. `cause` is why the latest attempt failed.
 */
export class NotRegisteredError extends Error {
  static name = 'NotRegisteredError'
  name = 'NotRegisteredError'
}
