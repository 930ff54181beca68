import { within } from '../../base/index.ts'
import type { Endpoint, Log } from '../../endpoint/internal.ts'
import type { Directory } from '../table/directory.ts'
import type { Membership } from '../table/membership.ts'

/**
 * In ms. libp2p merges all its routers' results, so a longer wait would hold up those that do have peers.
 */
const PATIENCE = 5000

export interface FirstContactComponents {
  endpoint: Endpoint
  directory: Directory
  membership: Membership
  log: Log
}

/**
 * Lets libp2p's routing calls wait for a node to ask. Its discovery modules bring one
 * only after the start, and callers such as bitswap do not ask twice.
 */
export class FirstContact {
  private readonly components: FirstContactComponents
  private readonly stopped: AbortSignal
  private readonly startedAt: number

  constructor (components: FirstContactComponents) {
    this.components = components
    this.stopped = components.endpoint.signal
    this.startedAt = components.endpoint.clock.now()
  }

  /**
   * Resolves once there is a live contact, or without one after `timeout`
   */
  async wait (signal?: AbortSignal, timeout = PATIENCE): Promise<void> {
    const { endpoint, directory, membership, log } = this.components

    if (timeout <= 0 || directory.hasLive()) {
      return
    }

    const met = Promise.withResolvers<void>()
    const off = membership.onContact.on(() => { met.resolve() })

    log('a call from libp2p waits up to %d ms for a node to ask', timeout)
    await within(endpoint.clock, timeout, met.promise, this.stopped, signal).finally(off)
  }

  /**
   * The same, but only in the first seconds of a run
   */
  async waitAtStart (signal?: AbortSignal): Promise<void> {
    await this.wait(signal, this.startedAt + PATIENCE - this.components.endpoint.clock.now())
  }
}
