import { PeerUnreachableError } from '../errors.ts'
import type { ChannelTable } from './channel-table.ts'
import type { PathFinder, PathSearch, Route } from './interface.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Sockets } from '../sockets.ts'

/**
 * One run of the path finders for one peer, shared by all who want that peer
 */
export class Search implements PathSearch {
  readonly peer: NodeId
  readonly signal: AbortSignal

  /**
   * Why no path was found, once the finders are done. It never rejects.
   */
  readonly finished: Promise<Error>
  waiters = 0
  private readonly table: ChannelTable
  private readonly sockets: Sockets
  private readonly controller = new AbortController()
  private readonly offers: Array<Promise<boolean>> = []
  private refusal?: Error

  constructor (peer: NodeId, table: ChannelTable, sockets: Sockets, finders: PathFinder[]) {
    this.peer = peer
    this.table = table
    this.sockets = sockets
    this.signal = this.controller.signal
    this.finished = this.run(finders)
  }

  get connected (): boolean {
    return this.table.working(this.peer) != null
  }

  async offer (target: Route | Address): Promise<boolean> {
    const route = 'key' in target ? target : this.sockets.routeTo(target)

    if (route == null || this.signal.aborted) {
      return false
    }

    const offer = this.table.offer(this.peer, route).catch((error: Error) => {
      this.refusal ??= error

      return false
    })

    this.offers.push(offer)

    return offer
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

      await Promise.all(this.offers)

      if (this.connected || this.signal.aborted || this.refusal != null) {
        break
      }
    }

    return this.refusal ?? failure ?? (this.offers.length > 0
      ? new PeerUnreachableError('no-answer', 'the peer was found, but did not answer')
      : new PeerUnreachableError('offline', 'there is no address for the peer, and no network to ask'))
  }
}
