import { Hook, RecentMap } from '../base/index.ts'
import { formatAddress } from '../wire/index.ts'
import type { Route } from './carrier/interface.ts'
import type { Log } from './log.ts'
import type { Address, NodeId } from '../wire/index.ts'

const MAX_OPEN_ADDRESSES = 64

/**
 * A node is confined while it has no UDP, or its UDP gets to only a few nodes. It then sends
 * straight only where that is known to work, and reaches everyone else through its proxy.
 */
export class Confinement {
  readonly onChange = new Hook()

  /**
   * A route to a peer through our proxy, if we have one. The proxy service sets this.
   */
  relay?: (peer: NodeId, address: Address) => Route | undefined
  active = false
  private readonly log: Log
  private readonly open = new RecentMap<string, true>(MAX_OPEN_ADDRESSES)

  constructor (log: Log) {
    this.log = log
  }

  allowsUdp (address: Address): boolean {
    return !this.active || this.open.get(formatAddress(address)) === true
  }

  /**
   * `open` is all the addresses that UDP does get to
   */
  enter (open: Address[], reason: string): void {
    this.open.clear()
    open.forEach(address => { this.open.set(formatAddress(address), true) })
    this.change(true, reason)
  }

  leave (reason: string): void {
    this.change(false, reason)
  }

  private change (active: boolean, reason: string): void {
    if (active !== this.active) {
      this.active = active
      this.log(active ? 'from now on we work through our proxy, since %s' : 'we do not work through our proxy any more, since %s', reason)
      this.onChange.emit()
    }
  }
}
