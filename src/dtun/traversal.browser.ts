import { DtunRequestBy } from '../wire/index.ts'
import type { Traversal, TraversalComponents } from './traversal.ts'

const NO_SOCKETS = 'a browser has no UDP sockets'

/**
 * A browser turns every call down at once, so that the caller settles for the proxy
 */
export function startTraversal ({ endpoint }: TraversalComponents): Traversal {
  endpoint.rpc.handle(DtunRequestBy, () => ({ signal: undefined }))

  return {
    countCalls: () => 0,
    callerFor: () => ({ handleAsk () {}, handleRendezvous () {}, punch: async () => 'hopeless' }),
    reviewKeepAlives () {},
    measureLifetime: async () => { throw new Error(NO_SOCKETS) }
  }
}
