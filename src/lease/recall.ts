import { Hook } from '../base/index.ts'
import { LeaseRecall } from '../wire/index.ts'
import type { Subscribable } from '../base/index.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { NodeId } from '../wire/index.ts'

/**
 * By the endpoint's signal, which is new for each run
 */
const hooks = new WeakMap<AbortSignal, Hook<[grantor: NodeId]>>()

/**
 * Tells when a node has taken back a spare lease. A request has one handler, which all sets of leases share.
 */
export function recallsAt ({ rpc, signal }: Endpoint): Subscribable<[grantor: NodeId]> {
  const hook = hooks.get(signal) ?? new Hook<[grantor: NodeId]>()

  if (!hooks.has(signal)) {
    hooks.set(signal, hook)
    rpc.handle(LeaseRecall, (_, from) => {
      hook.emit(from.id)

      return {}
    })
  }

  return hook
}
