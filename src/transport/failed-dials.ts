import { RecentMap } from '../base/index.ts'
import type { NodeId } from '../wire/index.ts'

/**
 * What each further address of a peer gets, once a whole dial to that peer has failed
 */
export const BRIEF_TRY = 500

/**
 * libp2p turns to a peer's next address at once
 */
const FOLLOWS_WITHIN = 1_000

const MAX_PEERS = 1_024

/**
 * libp2p has 10 s for all of a peer's addresses. A dial of ours tries every way to the peer's ID, so
 * repeating it for each address would gain little, and where UDP is blocked would leave no time for TCP.
 */
export class FailedDials {
  private readonly peers = new RecentMap<NodeId, { at: number, addresses: Set<string> }>(MAX_PEERS)

  /**
   * Whether this dial continues one that has just failed. One that comes back to an address is a retry.
   */
  continues (peer: NodeId, address: string, now: number): boolean {
    const last = this.peers.get(peer)

    return last != null && now - last.at < FOLLOWS_WITHIN && !last.addresses.has(address)
  }

  add (peer: NodeId, address: string, began: number, now: number): void {
    const last = this.peers.get(peer)

    if (last != null && this.continues(peer, address, began)) {
      last.at = now
      last.addresses.add(address)
    } else if (now - began > BRIEF_TRY) {
      this.peers.set(peer, { at: now, addresses: new Set([address]) })
    }
  }
}
