import { NodeManagerService } from './service.ts'
import type { NodeManager, NodeManagerComponents, NodeManagerInit } from './interface.ts'

export { JoinError, NobodyAskedError } from './errors.ts'

export function nodeManager (init: NodeManagerInit = {}): (components: NodeManagerComponents) => NodeManager {
  return (components) => new NodeManagerService(components, init)
}
