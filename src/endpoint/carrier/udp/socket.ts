import { formatAddress, sameAddress } from '../../../wire/index.ts'
import type { Socket } from '../../../platform/interface.ts'
import type { Address } from '../../../wire/index.ts'
import type { Route } from '../interface.ts'

export interface SocketOwner {
  sending(packet: Uint8Array, to: Address): void
  maxPacketSize(host: string): number
  released(socket: UdpSocket): void
}

/**
 * - `listening`: bound to a listen address
 * - `dialing`: stands in for that on a node that has none
 * - `temporary`: opened for a probe or a punch, and closed with its last user
 */
export type SocketRole = 'listening' | 'dialing' | 'temporary'

/**
 * One socket, shared by the routes that leave through it
 */
export class UdpSocket {
  readonly address: Address
  readonly role: SocketRole
  readonly owner: SocketOwner
  private socket?: Socket
  private users = 0
  private lastRoute?: UdpRoute

  constructor (socket: Socket, role: SocketRole, owner: SocketOwner) {
    this.socket = socket
    this.address = socket.address
    this.role = role
    this.owner = owner
  }

  send (packet: Uint8Array, to: Address, ttl?: number): void {
    if (this.socket != null) {
      this.owner.sending(packet, to)
      this.socket.send(packet, to, ttl)
    }
  }

  routeTo (address: Address): UdpRoute {
    // a stream's packets come in runs, so most calls allocate nothing
    if (this.lastRoute == null || !sameAddress(this.lastRoute.address, address)) {
      this.lastRoute = new UdpRoute(this, address)
    }

    return this.lastRoute
  }

  retain (): () => void {
    let held = true
    this.users++

    return () => {
      if (held && --this.users === 0 && this.role === 'temporary') {
        this.owner.released(this)
      }

      held = false
    }
  }

  async close (): Promise<void> {
    const socket = this.socket
    this.socket = undefined
    await socket?.close()
  }
}

export class UdpRoute implements Route {
  readonly kind = 'udp'
  readonly socket: UdpSocket
  readonly address: Address
  readonly key: string

  constructor (socket: UdpSocket, address: Address) {
    this.socket = socket
    this.address = address
    this.key = `${formatAddress(socket.address)}>${formatAddress(address)}`
  }

  get temporary (): boolean {
    return this.socket.role === 'temporary'
  }

  maxPacketSize (): number {
    return this.socket.owner.maxPacketSize(this.address.host)
  }

  send (packet: Uint8Array, ttl?: number): void {
    this.socket.send(packet, this.address, ttl)
  }

  retain (): () => void {
    return this.socket.retain()
  }
}
