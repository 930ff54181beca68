import { ExpiringSet } from './firewall.ts'
import type { NarrowHopInit } from './api/devices.ts'
import type { Flight } from './packet.ts'

/**
 * Linux's net.ipv4.route.mtu_expires
 */
const PATH_MTU_LIFETIME = 10 * 60_000

/**
 * A hop with a small MTU on a host's way out, and what the host's kernel has learnt of it
 */
export class NarrowHop {
  fragmented = 0
  private readonly settings: Required<NarrowHopInit>
  private readonly toldOf = new ExpiringSet()

  constructor (settings: Required<NarrowHopInit>) {
    this.settings = settings
  }

  /**
   * Lets a packet pass, whole or as fragments, or drops it and returns false
   */
  carry (flight: Flight): boolean {
    if (flight.size <= this.settings.mtu) {
      return true
    }

    if (this.toldOf.has(flight.to.host, flight.due)) {
      this.fragmented++

      return true
    }

    if (this.settings.icmp) {
      this.toldOf.add(flight.to.host, flight.due, PATH_MTU_LIFETIME)
    }

    return flight.end('too-big')
  }
}
