import { allocate } from '../../../base/index.ts'
import { formatAddress, sameAddress } from '../../../wire/index.ts'
import type { PublishedPort } from './published-port.ts'
import type { Socket } from '../../../platform/interface.ts'
import type { UdpFilter } from '../../../platform/web.ts'
import type { Address } from '../../../wire/index.ts'
import type { Route } from '../interface.ts'

export interface SocketOwner {
  /**
   * Counts a packet, and returns the address to give the socket
   */
  sending(packet: Uint8Array, to: Address): Address
  maxPacketSize(to: Address, mayFragment: boolean): number
  released(socket: UdpSocket): void
}

/**
 * - `listening`: bound to a listen address
 * - `dialing`: stands in for that on a node that has none
 * - `outbound`: begins the flows of a node whose listening port is published as another
 * - `temporary`: opened for a probe or a punch, and closed with its last user
 * - `web`: carries only the web port's WebRTC
 */
export type SocketRole = 'listening' | 'dialing' | 'outbound' | 'temporary' | 'web'

/**
 * One socket, shared by the routes that leave through it
 */
export class UdpSocket {
  readonly address: Address
  readonly role: SocketRole
  readonly owner: SocketOwner
  readonly receiveBufferSize?: number
  readonly mayFragment: boolean
  readonly native: boolean

  /**
   * Set on a listening socket whose port is published as another
   */
  published?: { readonly port: PublishedPort, readonly outbound: UdpSocket }

  /**
   * Set on a socket that the web port uses
   */
  filter?: UdpFilter
  private socket?: Socket
  private users = 0
  private lastRoute?: UdpRoute

  constructor (socket: Socket, role: SocketRole, owner: SocketOwner) {
    this.socket = socket
    this.address = socket.address
    this.receiveBufferSize = socket.receiveBufferSize
    this.mayFragment = socket.mayFragment === true
    this.native = socket.native === true
    this.role = role
    this.owner = owner
  }

  reserve (length: number): Uint8Array {
    return this.socket?.reserve?.(length) ?? allocate(length)
  }

  flush (): void {
    this.socket?.flush?.()
  }

  send (packet: Uint8Array, to: Address, ttl?: number, from?: string): void {
    this.socket?.send(packet, this.owner.sending(packet, to), ttl, from)
  }

  routeTo (address: Address, local?: string): UdpRoute {
    // a stream's packets come in runs, so most calls allocate nothing
    if (this.lastRoute == null || this.lastRoute.local !== local || !sameAddress(this.lastRoute.address, address)) {
      this.lastRoute = new UdpRoute(this, address, local)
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
    await Promise.all([socket?.close(), this.published?.outbound.close()])
  }
}

export class UdpRoute implements Route {
  readonly kind = 'udp'
  readonly socket: UdpSocket
  readonly address: Address

  /**
   * It leaves `local` out: a route that we began goes from wherever the system chooses, and its answers must match it
   */
  readonly key: string
  local?: string

  constructor (socket: UdpSocket, address: Address, local?: string) {
    this.local = local
    this.socket = socket
    this.address = address
    this.key = `${formatAddress(socket.address)}>${formatAddress(address)}`
  }

  get temporary (): boolean {
    return this.socket.role === 'temporary'
  }

  get outbound (): boolean {
    return this.socket.role === 'outbound' || this.socket.published?.port.hasLapsed(this.address) === true
  }

  maxPacketSize (): number {
    return this.socket.owner.maxPacketSize(this.address, this.socket.mayFragment)
  }

  reserve (length: number): Uint8Array {
    return this.socket.reserve(length)
  }

  flush (): void {
    this.socket.flush()
  }

  send (packet: Uint8Array, ttl?: number): void {
    const { published } = this.socket
    const socket = published?.port.needsOutbound(this.address) === true ? published.outbound : this.socket

    socket.send(packet, this.address, ttl, this.local)
  }

  follow ({ local }: Route): void {
    if (this.local != null) {
      this.local = local ?? this.local
    }
  }

  retain (): () => void {
    return this.socket.retain()
  }
}
