import { KademliaService } from './service.ts'
import type { Kademlia, KademliaComponents, KademliaInit } from './interface.ts'

export { ClockSkewError, IncompleteGetError, NoPeersError, StoreFailedError, ValueTooLargeError } from './errors.ts'

export function kademlia (init: KademliaInit = {}): (components: KademliaComponents) => Kademlia {
  return (components) => new KademliaService(components, init)
}
