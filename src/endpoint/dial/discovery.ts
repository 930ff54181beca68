import { PeerUnreachableError } from '../errors.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { UdpCarrier } from '../carrier/udp/carrier.ts'
import type { DiscoveryHandle, PathFinder, Route } from '../channel/interface.ts'
import type { ChannelTable } from '../channel/table.ts'

/**
 * One run of the path finders for one peer, shared by all who want that peer
 */
export class PathDiscovery implements DiscoveryHandle {
  readonly peer: NodeId
  readonly signal: AbortSignal

  /**
   * Why no path was found, once the finders are done. It never rejects.
   */
  readonly finished: Promise<Error>
  waiters = 0
  private readonly table: ChannelTable
  private readonly sockets: UdpCarrier
  private readonly controller = new AbortController()
  private readonly candidates: Array<Promise<boolean>> = []
  private refusal?: Error

  constructor (peer: NodeId, table: ChannelTable, sockets: UdpCarrier, finders: PathFinder[]) {
    this.peer = peer
    this.table = table
    this.sockets = sockets
    this.signal = this.controller.signal
    this.finished = this.run(finders)
  }

  get connected (): boolean {
    return this.table.working(this.peer) != null
  }

  async tryCandidate (target: Route | Address): Promise<boolean> {
    const route = 'key' in target ? target : this.sockets.routeTo(target)

    if (route == null || this.signal.aborted) {
      return false
    }

    const tryCandidate = this.table.tryCandidate(this.peer, route).catch((error: Error) => {
      this.refusal ??= error

      return false
    })

    this.candidates.push(tryCandidate)

    return tryCandidate
  }

  abort (): void {
    this.controller.abort()
  }

  private async run (finders: PathFinder[]): Promise<Error> {
    let failure: Error | undefined

    for (const finder of finders) {
      try {
        await finder.find(this)
      } catch (error) {
        failure ??= error as Error
      }

      await Promise.all(this.candidates)

      if (this.connected || this.signal.aborted || this.refusal != null) {
        break
      }
    }

    return this.refusal ?? failure ?? (this.candidates.length > 0
      ? new PeerUnreachableError('no-answer', 'the peer was found, but did not answer')
      : new PeerUnreachableError('offline', 'there is no address for the peer, and no network to ask'))
  }
}
