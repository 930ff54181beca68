import { PacketKind } from '../../wire/index.ts'
import type { Carrier, PacketHandler, Route } from './interface.ts'
import type { Address } from '../../wire/index.ts'

export interface CarriersComponents {
  onSigned: PacketHandler
  onChannel: PacketHandler
}

/**
 * Says which route leads to an address, and is the one way in for packets
 */
export class Carriers implements Carrier {
  private readonly components: CarriersComponents
  private readonly members: Carrier[]

  /**
   * The first of `members` that can reach an address carries to it
   */
  constructor (components: CarriersComponents, members: Carrier[]) {
    this.components = components
    this.members = members
  }

  routeTo (address: Address): Route | undefined {
    return this.members.find(carrier => carrier.canReach(address))?.routeTo(address)
  }

  canReach (address: Address): boolean {
    return this.members.some(carrier => carrier.canReach(address))
  }

  /**
   * A proxy forwards only channel packets: a signed one would be believed at whatever address the proxy named
   */
  handlePacket (packet: Uint8Array, route: Route): void {
    if (packet[0] === PacketKind.signed && route.kind !== 'relay') {
      this.components.onSigned(packet, route)
    } else {
      this.components.onChannel(packet, route)
    }
  }

  async close (): Promise<void> {
    await Promise.all(this.members.map(async carrier => carrier.close()))
  }
}
