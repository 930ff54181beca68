import { TopicService } from './service.ts'
import type { TopicDiscovery, TopicDiscoveryComponents, TopicDiscoveryInit } from './interface.ts'

/**
 * Nodes that join the same name find each other, and keep a bounded number of libp2p connections
 */
export function topicDiscovery (init: TopicDiscoveryInit = {}): (components: TopicDiscoveryComponents) => TopicDiscovery {
  return components => new TopicService(components, init)
}
