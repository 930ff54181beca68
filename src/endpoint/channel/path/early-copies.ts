import type { Route } from '../../carrier/interface.ts'

/**
 * Enough to open a libp2p connection and a few streams, and less than the repeats of one handshake
 */
const MAX_BYTES = 600

type Outlet = Pick<Route, 'send'>

/**
 * Sends a channel's first packets through its relay, and also on each direct route that is still being validated. If
 * that route works they arrive sooner, and the peer takes each packet only once.
 */
export class EarlyCopies implements Outlet {
  private readonly outlets: Outlet[]
  private readonly packets: Uint8Array[] = []
  private room = MAX_BYTES

  constructor (relay: Route) {
    this.outlets = [relay]
  }

  // with no `reserve` here, each packet has a buffer of its own, which may be kept
  send (packet: Uint8Array): void {
    this.room -= packet.length

    if (this.room < 0) {
      this.outlets.length = 1
    } else {
      this.packets.push(packet)
    }

    this.outlets.forEach(outlet => { outlet.send(packet) })
  }

  /**
   * A candidate may turn up just after the first packets have left, so it gets those too
   */
  add (candidate: Outlet): void {
    this.outlets.push(candidate)
    this.packets.forEach(packet => { candidate.send(packet) })
  }
}
