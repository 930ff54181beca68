import type { PeerChannel } from './channel.ts'
import type { NodeId } from '../../wire/index.ts'

/**
 * Finds the quietest channel that nothing holds open. A full table asks at
 * every handshake, so one sort serves for as long as its order stays true.
 */
export class EvictionOrder {
  private readonly unheld = new Map<NodeId, PeerChannel>()

  /**
   * The quietest last
   */
  private sorted: Array<{ peer: NodeId, heardAt: number }> = []

  /**
   * The channel has opened or closed, or its holds have changed
   */
  update (channel: PeerChannel): void {
    if (!channel.closed && !channel.holds.held) {
      this.unheld.set(channel.peer, channel)
    } else if (this.unheld.get(channel.peer) === channel) {
      this.unheld.delete(channel.peer)
    }
  }

  /**
   * A channel that carries requests, or a client's relayed traffic, is busy without being held
   */
  quietest (): PeerChannel | undefined {
    while (this.unheld.size > 0) {
      if (this.sorted.length === 0) {
        this.sorted = [...this.unheld.values()].map(({ peer, path }) => ({ peer, heardAt: path.heardAt })).sort((a, b) => b.heardAt - a.heardAt)
      }

      const { peer, heardAt } = this.sorted[this.sorted.length - 1]
      const channel = this.unheld.get(peer)

      if (channel?.path.heardAt === heardAt) {
        return channel
      }

      this.sorted.pop()
    }
  }
}
