import { NO_PORT, PacketKind } from '../../wire/index.ts'
import type { Carrier, PacketHandler, Route } from './interface.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { Confinement } from '../confinement.ts'

export interface CarriersComponents {
  udp: Carrier & { close(webClosed: Promise<void>): Promise<void> }
  web: Carrier
  confinement: Confinement
  onSigned: PacketHandler
  onChannel: PacketHandler
}

/**
 * Where we see the peer at the other end of a route, if that is its own address and news to it
 */
export function seenOn ({ kind, address }: Route): Address | undefined {
  return kind === 'udp' || (kind === 'web' && address.port === NO_PORT) ? address : undefined
}

/**
 * Says which route leads to an address, and is the one way in for packets
 */
export class Carriers implements Carrier {
  private readonly components: CarriersComponents

  constructor (components: CarriersComponents) {
    this.components = components
  }

  /**
   * UDP if it works, or else a web connection. A confined node has a route to any other `peer` too, through its proxy.
   */
  routeTo (address: Address, peer?: NodeId): Route | undefined {
    const { udp, web, confinement } = this.components

    return (confinement.allowsUdp(address) ? udp.routeTo(address) : undefined) ?? web.routeTo(address) ??
      (confinement.active && peer != null ? confinement.relay?.(peer, address) : undefined)
  }

  /**
   * Whether there is a route that needs no proxy
   */
  canReach (address: Address): boolean {
    const { udp, web, confinement } = this.components

    return (confinement.allowsUdp(address) && udp.canReach(address)) || web.canReach(address)
  }

  handlePacket (packet: Uint8Array, route: Route): void {
    if (packet[0] === PacketKind.signed) {
      this.components.onSigned(packet, route)
    } else {
      this.components.onChannel(packet, route)
    }
  }

  async close (): Promise<void> {
    const webClosed = this.components.web.close()

    await Promise.all([this.components.udp.close(webClosed), webClosed])
  }
}
