import { NodeGraphService } from './service.ts'
import type { NodeGraph, NodeGraphComponents, NodeGraphInit } from './interface.ts'

export function nodeGraph (init: NodeGraphInit = {}): (components: NodeGraphComponents) => NodeGraph {
  return (components) => new NodeGraphService(components, init)
}
