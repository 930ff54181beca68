import { raceSignal } from 'race-signal'
import { PeerUnreachableError } from '../endpoint/index.ts'
import { findNode } from '../lookup/runner.ts'
import { formatAddress, toPeerId } from '../wire/index.ts'
import type { Locator } from './internal.ts'
import type { Joiner } from './join/joiner.ts'
import type { SearchHit } from './search/scheduler.ts'
import type { Directory } from './table/directory.ts'
import type { DiscoveryHandle, Endpoint } from '../endpoint/internal.ts'
import type { LookupRunner } from '../lookup/runner.ts'
import type { Contact, NodeId } from '../wire/index.ts'
import type { AbortOptions } from '@libp2p/interface'

export interface PeerFinderComponents {
  endpoint: Endpoint
  directory: Directory
  lookups: LookupRunner
  joiner: Joiner
  locator(): Locator | undefined
}

/**
 * Asks the network where one peer is
 */
export class PeerFinder {
  private readonly components: PeerFinderComponents
  private readonly stopped: AbortSignal

  constructor (components: PeerFinderComponents) {
    this.components = components
    this.stopped = components.endpoint.signal
  }

  /**
   * Lets a call that is made right after the start wait for the join
   */
  async whenUsable ({ signal }: AbortOptions): Promise<void> {
    await raceSignal(this.components.joiner.whenTried(), signal)
    this.stopped.throwIfAborted()
  }

  /**
   * Where a peer is: it answers a lookup if it serves, and is otherwise registered
   */
  async findPeer (peer: NodeId, options: AbortOptions): Promise<Contact | undefined> {
    return await this.findServer(peer, options) ?? this.findRegistered(peer, options)
  }

  private async findServer (peer: NodeId, { signal }: AbortOptions): Promise<Contact | undefined> {
    const { endpoint, directory, lookups } = this.components
    await this.whenUsable({ signal })

    for (const family of directory.families()) {
      let found: Contact | undefined

      await lookups.run(peer, family, {
        signal,
        v0: true,
        async ask (contact, options) {
          const answer = await findNode(endpoint, contact, peer, family, options)
          found = contact.id === peer ? contact : found

          return { ...answer, done: found != null }
        }
      })

      if (found != null) {
        return found
      }
    }
  }

  private async findRegistered (peer: NodeId, { signal }: AbortOptions): Promise<Contact | undefined> {
    if (this.components.endpoint.bans.has(peer)) {
      return
    }

    return this.components.locator()?.locate(peer, { signal }).catch(() => {
      signal?.throwIfAborted()
      this.stopped.throwIfAborted()

      return undefined
    })
  }

  /**
   * Unlike `findPeer` it goes on past the peer, to the `count` nodes around it
   */
  async seek (peer: NodeId, count: number): Promise<SearchHit | undefined> {
    const { directory, lookups } = this.components
    await this.whenUsable({})

    for (const family of directory.families()) {
      const { closest } = await lookups.run(peer, family, { count: count + 1, v0: true })

      if (closest[0]?.id === peer) {
        return closest[0]
      }
    }

    const registered = await this.findRegistered(peer, {})

    return registered == null ? undefined : { ...registered, behindNat: true }
  }

  async findPath (discovery: DiscoveryHandle): Promise<void> {
    const { directory } = this.components
    const { peer, signal } = discovery
    const tried = directory.addressesOf(peer)

    if ((await Promise.all(tried.map(async address => discovery.tryCandidate(address)))).includes(true) || discovery.connected) {
      return
    }

    const found = await this.findServer(peer, { signal })
    const name = toPeerId(peer).toString()

    if (found != null && await discovery.tryCandidate(found.address)) {
      return
    }

    if (found != null || tried.length > 0) {
      throw new PeerUnreachableError('no-answer', `${name} did not answer at ${formatAddress(found?.address ?? tried[0])}`)
    }

    throw directory.hasLive()
      ? new PeerUnreachableError('not-registered', `the network has no trace of ${name}`)
      : new PeerUnreachableError('offline', `there is no address for ${name}, and no node to ask for one`)
  }
}
