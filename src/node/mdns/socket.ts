import { once } from 'node:events'
import { unlessThrown } from '../../base/index.ts'
import { createSynchronousSocket } from '../../platform/node.ts'
import { WILDCARD } from '../../wire/index.ts'
import type { Logger } from '@libp2p/interface'
import type { Socket } from 'node:dgram'

const GROUP = '224.0.0.251'
const PORT = 5353

/**
 * RFC 6762, 11
 */
const TTL = 255

/**
 * Linux's net.ipv4.igmp_max_memberships
 */
const MAX_LINKS = 20

/**
 * The mDNS group on each link. Left to itself the system uses only the link of the default route, and fails where there is none.
 */
export class MulticastSocket {
  private readonly socket: Socket
  private readonly log: Logger

  /**
   * One address of ours on each link where we are in the group
   */
  private readonly links: string[] = []

  private constructor (socket: Socket, log: Logger) {
    this.socket = socket
    this.log = log
  }

  /**
   * Joins the group at these addresses of ours, or with none where the system chooses. Rejects if it cannot join at all.
   */
  static async open (hosts: string[], log: Logger, onPacket: (packet: Buffer) => void): Promise<MulticastSocket> {
    const socket = createSynchronousSocket(4, { reuseAddr: true })
    const multicast = new MulticastSocket(socket, log)
    socket.on('error', error => { log('the multicast socket failed: %e', error) })
    socket.on('message', onPacket)

    try {
      const listening = once(socket, 'listening')
      socket.bind({ port: PORT, exclusive: true })
      await listening
      socket.setMulticastTTL(TTL)
      multicast.join(hosts.length > 0 ? hosts : [WILDCARD[4]])
    } catch (error) {
      socket.close()
      throw error
    }

    return multicast
  }

  send (packet: Uint8Array): void {
    for (const host of this.links) {
      const failed = (error: unknown): void => {
        if (error != null) {
          this.log('could not send from %s: %e', host, error)
        }
      }

      try {
        this.socket.setMulticastInterface(host)
        this.socket.send(packet, PORT, GROUP, failed)
      } catch (error) {
        failed(error)
      }
    }
  }

  /**
   * An interface that is removed and made again has its old address, but is not in the group. Only then does joining again succeed.
   */
  hasLeftGroup (): boolean {
    return this.links.some(host => unlessThrown(() => {
      this.socket.addMembership(GROUP, host)

      return true
    }))
  }

  async close (): Promise<void> {
    await new Promise<void>(resolve => this.socket.close(resolve))
  }

  private join (hosts: string[]): void {
    let failure: unknown

    for (const host of hosts) {
      try {
        if (this.links.length < MAX_LINKS) {
          this.socket.addMembership(GROUP, host)
          this.links.push(host)
        }
      } catch (error) {
        // a second address on a link is refused too, as it should be
        this.log('did not join the group at %s: %e', host, error)
        failure = error
      }
    }

    if (this.links.length === 0) {
      throw failure
    }

    this.log('asking and answering at %s', this.links.join(', '))
  }
}
