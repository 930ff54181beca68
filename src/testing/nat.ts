import { invalid } from '../base/index.ts'
import { embedIpv4, extractIpv4, familyOf, ipAddress } from '../wire/index.ts'
import { nat64Rule } from './dns64.ts'
import { Firewall } from './firewall.ts'
import { SimulatedHost } from './host.ts'
import { natSettings } from './nat-kinds.ts'
import { NatTable } from './nat-table.ts'
import { PublishedPorts } from './published-ports.ts'
import { Device, LAN_DELAY, Realm } from './realm.ts'
import { SimulatedRouter } from './router/router.ts'
import type { Host, HostInit, Nat } from './api/devices.ts'
import type { NatInit, NatKind, NatSettings } from './api/nat.ts'
import type { MappedPort } from './api/router.ts'
import type { Flight, Stop } from './packet.ts'
import type { Address, Nat64Prefix } from '../wire/index.ts'

/**
 * Adds a host to a realm, behind a NAT of its own if it asks for one
 */
export function addHost (realm: Realm, { nat = 'public', ...init }: HostInit = {}): Host {
  return new SimulatedHost(nat === 'public' ? realm : new SimulatedNat(realm, nat).inside, init)
}

/**
 * A router that translates IPv4, and passes IPv6 through a stateful firewall unless it is for a NAT64 prefix
 */
export class SimulatedNat extends Device implements Nat {
  ip: string
  readonly inside: Realm
  readonly table: NatTable
  readonly published: PublishedPorts
  readonly nat64Prefix?: Nat64Prefix
  readonly router: SimulatedRouter
  private firewall?: Firewall

  constructor (realm: Realm, init: NatInit | NatKind = {}) {
    const { ip, link, nat64, portMapping = false, ...settings }: NatInit = typeof init === 'string' ? { kind: init } : init

    super(realm, link)
    this.table = new NatTable(natSettings(settings), this.world.chance)
    this.published = new PublishedPorts(this.table, this.world.chance)
    this.nat64Prefix = nat64Rule(nat64, 'nat.nat64')
    this.inside = new Realm(this.world, realm.core, this)
    this.ip = this.claim(ip)
    this.router = new SimulatedRouter({
      world: this.world,
      published: this.published,
      lanIp: this.inside.gatewayIp,
      outsideIp: () => this.ip,
      neighbours: () => this.inside.ipv4Addresses(),
      deliver: flight => {
        flight.due += LAN_DELAY
        this.inside.deliver(flight)
      }
    }, portMapping)
  }

  get settings (): Required<NatSettings> {
    return this.table.settings
  }

  get mappings (): number {
    return this.table.size(this.world.scheduler.now())
  }

  get peakMappings (): number {
    return this.table.peak
  }

  get evictions (): number {
    return this.table.evictions
  }

  get mappedPorts (): MappedPort[] {
    return this.router.mappings.all().map(({ outsidePort, inside, protocol, expires }) => ({ outsidePort, inside, protocol, expires }))
  }

  addHost (init?: HostInit): Host {
    return addHost(this.inside, init)
  }

  addNat (init?: NatInit | NatKind): Nat {
    return new SimulatedNat(this.inside, init)
  }

  set (changes: NatKind | Omit<NatInit, 'ip' | 'link' | 'nat64'>): void {
    const { portMapping, ...settings }: NatInit = typeof changes === 'string' ? { kind: changes } : changes

    this.table.settings = natSettings(settings, this.settings)

    if (portMapping !== undefined) {
      this.router.configure(portMapping)
    }

    this.forget()
  }

  forget (): void {
    this.table.clear()
    this.published.forget()
    this.firewall = undefined
    this.router.restart()
  }

  renumber (ip?: string): void {
    const old = this.ip

    this.ip = this.claim(ip)
    this.realm.detach(old)
    this.forget()
  }

  /**
   * Takes a packet from the LAN
   */
  readonly forward: Stop = flight => {
    const now = this.world.scheduler.now()

    if (this.router.receive(flight) || !flight.hop(1)) {
      return
    }

    if (this.nat64Prefix !== undefined && familyOf(flight.to.host) === 6) {
      flight.to = { host: extractIpv4(this.nat64Prefix, flight.to.host) ?? flight.to.host, port: flight.to.port }
    }

    if (familyOf(flight.to.host) === 6) {
      this.firewall ??= new Firewall(this.settings.filtering, this.settings.timeout)
      this.firewall.open(flight.from, flight.to, now)
      this.emit(flight)
      return
    }

    const turnsBack = flight.to.host === this.ip

    if (turnsBack && !this.settings.hairpin) {
      flight.end('no-hairpin')
      return
    }

    if (!this.published.outbound(flight, this.ip, now)) {
      flight.from = { host: this.ip, port: this.table.outbound(flight.from, flight.to, now) }
    }

    if (turnsBack) {
      flight.due += LAN_DELAY
      this.passIn(flight)
    } else {
      this.emit(flight)
    }
  }

  protected receive (flight: Flight): void {
    if (familyOf(flight.to.host) === 4 && flight.to.host !== this.ip) {
      flight.end('no-route')
    } else if (flight.hop(1)) {
      this.passIn(flight)
    }
  }

  private passIn (flight: Flight): void {
    const now = this.world.scheduler.now()
    const target = familyOf(flight.to.host) === 4 && this.published.inbound(flight, now) ? flight.to : this.targetOf(flight, now)

    if (target === undefined) {
      flight.end('unsolicited')
      return
    }

    if (this.nat64Prefix !== undefined && familyOf(target.host) !== familyOf(flight.from.host)) {
      flight.from = { host: embedIpv4(this.nat64Prefix, flight.from.host), port: flight.from.port }
    }

    flight.to = target
    this.inside.deliver(flight)
  }

  private targetOf ({ from, to }: Flight, now: number): Address | undefined {
    if (familyOf(to.host) === 4) {
      return this.table.inbound(to.port, from, now)
    }

    return this.firewall?.admits(to, from, now) === true ? to : undefined
  }

  private claim (wanted?: string): string {
    const ip = wanted === undefined ? this.realm.allocate(4) : ipAddress(wanted, 'nat.ip')

    if (familyOf(ip) !== 4) {
      throw invalid('nat.ip', 'an IPv4 address', ip)
    }

    this.realm.checkFree(ip)
    this.realm.attach(ip, this)

    return ip
  }
}
