import { endpointOf } from '../endpoint/internal.ts'
import type { V0Bridge, V0BridgeComponents } from './interface.ts'
import type { PeerInfo, Startable } from '@libp2p/interface'

/**
 * v0 nodes speak only UDP, so a browser gets the refusal and none of the bridge's code
 */
class RefusingBridge implements V0Bridge, Startable {
  readonly #components: V0BridgeComponents

  constructor (components: V0BridgeComponents) {
    this.#components = components
  }

  start (): void {
    endpointOf(this.#components).requireUdp('v0')
  }

  stop (): void {}

  getPeers (): PeerInfo[] {
    return []
  }
}

export { RefusingBridge as V0BridgeService }
