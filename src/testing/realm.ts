import { invalid } from '../base/index.ts'
import { familyOf, scopeOf } from '../wire/index.ts'
import { Lane, SimulatedLink } from './link.ts'
import type { Nat } from './api/devices.ts'
import type { LinkInit } from './api/link.ts'
import type { NatTable } from './nat-table.ts'
import type { Flight, Stop } from './packet.ts'
import type { PublishedPorts } from './published-ports.ts'
import type { SimulatedRouter } from './router/router.ts'
import type { World } from './world.ts'
import type { Family, Nat64Prefix } from '../wire/index.ts'

const CORE_HOPS = 10
export const LAN_DELAY = 0.25

/**
 * A host or a NAT: something with addresses in a realm, and a link to it
 */
export abstract class Device {
  readonly link: SimulatedLink
  realm: Realm

  /**
   * Its own queue into the core, where all senders have the same bandwidth
   */
  readonly coreLane = new Lane()
  protected readonly world: World
  private readonly up = new Lane()
  private readonly down = new Lane()

  constructor (realm: Realm, link?: LinkInit) {
    this.realm = realm
    this.world = realm.world
    this.link = new SimulatedLink(realm.world, link)
  }

  get nat (): Gateway | undefined {
    return this.realm.gateway
  }

  /**
   * Takes a packet from the realm, over the link
   */
  accept (flight: Flight): void {
    if (this.link.queues) {
      flight.schedule(this.descend)
    } else {
      this.descend(flight)
    }
  }

  /**
   * Sends a packet over the link, into the realm
   */
  protected emit (flight: Flight): void {
    if (this.link.carry(flight, this.up)) {
      this.realm.route(flight, this)
    }
  }

  protected abstract receive (flight: Flight): void

  protected readonly arrive: Stop = flight => { this.receive(flight) }

  private readonly descend: Stop = flight => {
    if (this.link.carry(flight, this.down)) {
      flight.schedule(this.arrive)
    }
  }
}

export type Gateway = Device & Nat & { readonly table: NatTable, readonly published: PublishedPorts, readonly router: SimulatedRouter, readonly nat64Prefix?: Nat64Prefix, readonly forward: Stop }

/**
 * A space in which each address means one device: the internet, or the LAN behind a NAT
 */
export class Realm {
  readonly world: World
  readonly core: SimulatedLink
  readonly gateway?: Gateway
  private readonly depth: number
  private readonly devices = new Map<string, Device>()
  private readonly issued = { 4: 0, 6: 0 }

  constructor (world: World, core: SimulatedLink, gateway?: Gateway) {
    this.world = world
    this.core = core
    this.gateway = gateway
    this.depth = gateway === undefined ? 0 : gateway.realm.depth + 1
  }

  /**
   * Where the hosts of a LAN find their router
   */
  get gatewayIp (): string {
    return `${this.prefix}.1.1`
  }

  /**
   * As in real homes, unrelated LANs use the same addresses; nested ones must not
   */
  private get prefix (): string {
    return this.depth === 1 ? '192.168' : `10.${this.depth}`
  }

  ipv4Addresses (): string[] {
    return [...this.devices.keys()].filter(ip => familyOf(ip) === 4)
  }

  /**
   * An address that nothing here has had. Only IPv4 is translated, so IPv6 is always global.
   */
  allocate (family: Family): string {
    if (family === 6 && this.gateway !== undefined) {
      return this.gateway.realm.allocate(6)
    }

    for (;;) {
      const ip = this.nthAddress(family, this.issued[family]++)

      if (!this.devices.has(ip) && (this.depth > 0 || scopeOf(ip) === 'global')) {
        return ip
      }
    }
  }

  /**
   * Throws unless a device could take this address
   */
  checkFree (ip: string): void {
    if (this.devices.has(ip) || scopeOf(ip) === 'unusable' || scopeOf(ip) === 'loopback') {
      throw invalid('ip', 'a unicast address that is not loopback and not in use', ip)
    }

    if (familyOf(ip) === 6) {
      this.gateway?.realm.checkFree(ip)
    }
  }

  attach (ip: string, device: Device): void {
    this.devices.set(ip, device)

    if (familyOf(ip) === 6) {
      this.gateway?.realm.attach(ip, this.gateway)
    }
  }

  detach (ip: string): void {
    this.devices.delete(ip)

    if (familyOf(ip) === 6) {
      this.gateway?.realm.detach(ip)
    }
  }

  isOnLan (ip: string): boolean {
    return this.gateway !== undefined && this.devices.has(ip)
  }

  /**
   * Passes on a packet that a device of this realm has sent
   */
  route (flight: Flight, source: Device): void {
    if (this.gateway === undefined) {
      if (flight.hop(CORE_HOPS) && this.core.carry(flight, source.coreLane)) {
        this.deliver(flight)
      }
    } else if (this.devices.has(flight.to.host)) {
      flight.due += LAN_DELAY
      this.deliver(flight)
    } else {
      flight.reach(this.gateway.forward)
    }
  }

  deliver (flight: Flight): void {
    const device = this.devices.get(flight.to.host)

    if (device === undefined) {
      flight.end('no-route')
    } else {
      device.accept(flight)
    }
  }

  private nthAddress (family: Family, n: number): string {
    if (family === 6) {
      return `2a00:${(1 + Math.floor(n / 0xffff)).toString(16)}:${(1 + n % 0xffff).toString(16)}::1`
    }

    if (this.depth === 0) {
      return `${11 + (n >> 16)}.${n >> 8 & 0xff}.${n & 0xff}.1`
    }

    const subnet = 1 + Math.floor(n / 253)

    if (subnet > 0xff) {
      throw new RangeError(`a LAN has room for ${0xff * 253} addresses`)
    }

    return `${this.prefix}.${subnet}.${2 + n % 253}`
  }
}
