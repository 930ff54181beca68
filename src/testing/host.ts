import { checkOptions, integer, invalid, listOf, number, object, optional, rule } from '../base/index.ts'
import { WILDCARD, familyOf, ipAddress } from '../wire/index.ts'
import { Firewall } from './firewall.ts'
import { FLOW_RULES } from './nat-kinds.ts'
import { Flight } from './packet.ts'
import { Device, Realm } from './realm.ts'
import { SocketTable } from './sockets.ts'
import type { Host, HostInit, RawSocket, Site, Traffic } from './api/devices.ts'
import type { LinkInit } from './api/link.ts'
import type { Rule } from '../base/index.ts'
import type { Platform } from '../platform/interface.ts'
import type { Address, Family } from '../wire/index.ts'

const LOOPBACK: Record<Family, string> = { 4: '127.0.0.1', 6: '::1' }
const LOOPBACK_DELAY = 0.05
const MAX_PAYLOAD = 65_507

const ipsRule: Rule<string[]> = (value, name) => listOf(ipAddress)(typeof value === 'string' ? [value] : value, name)
const portsRule = listOf(integer(0, 1, 65_535))
const familyRule = rule<Family>('4 or 6', value => value === 4 || value === 6)

const firewallRule: Rule<{ firewall: Firewall, allow: number[] } | undefined> = (value = false, name) => {
  if (value !== false) {
    const { filtering, timeout, allow } = checkOptions(name, value === true ? {} : value, { ...FLOW_RULES, allow: portsRule })

    return { firewall: new Firewall(filtering, timeout), allow }
  }
}

const RULES = {
  ip: ipsRule,
  families: listOf(familyRule),
  link: optional(object<LinkInit>()),
  firewall: firewallRule,
  forward: portsRule,
  clockSkew: number(0, -Infinity)
}

function isLoopback (ip: string): boolean {
  return ip === '::1' || ip.startsWith('127.')
}

export class SimulatedHost extends Device implements Host {
  ips: string[] = []
  platform: Platform
  sockets: SocketTable
  readonly sent: Traffic = { packets: 0, bytes: 0 }
  readonly received: Traffic = { packets: 0, bytes: 0 }
  private readonly guard?: { firewall: Firewall, allow: number[] }
  private attached = false
  private failure?: { code: string, until: number }

  constructor (realm: Realm, init: Omit<HostInit, 'nat'>) {
    const { ip, families, link, firewall, forward, clockSkew } = checkOptions('host', init, RULES)

    super(realm, link)

    if (forward.length > 0 && realm.gateway === undefined) {
      throw invalid('host.forward', 'left out for a host that is behind no NAT', forward)
    }

    const random = this.world.seeds.fork()

    this.guard = firewall
    this.sockets = new SocketTable(this, random, clockSkew)
    this.platform = { clock: this.sockets.clock, random, network: this.sockets, crypto: this.world.crypto }
    this.join(realm, ip, ip.length + families.length === 0 ? [4] : families)
    forward.forEach(port => realm.gateway?.table.forward(port, this.ip))
  }

  get ip (): string {
    return this.ips[0]
  }

  get pendingTimers (): number {
    return this.sockets.clock.pending
  }

  get openSockets (): number {
    return this.sockets.size
  }

  get clockSkew (): number {
    return this.sockets.clock.skew
  }

  set clockSkew (skew: number) {
    this.sockets.clock.skew = RULES.clockSkew(skew, 'host.clockSkew')
  }

  /**
   * Whether every link from here to the core is whole
   */
  get online (): boolean {
    let online = this.attached && !this.link.isCut && !this.realm.core.isCut

    for (let nat = this.nat; nat !== undefined; nat = nat.nat) {
      online &&= !nat.link.isCut
    }

    return online
  }

  suspend (): void {
    this.sockets.clock.suspend()
  }

  resume (): void {
    this.sockets.clock.resume()
  }

  kill (): void {
    // what ran here is left suspended for good, with nothing pointing to it
    this.suspend()
    this.sockets = new SocketTable(this, this.platform.random, this.clockSkew)
    this.platform = { ...this.platform, clock: this.sockets.clock, network: this.sockets }
  }

  remove (): void {
    this.kill()
    this.leave()
  }

  moveTo (site: Site, ip?: string | string[]): void {
    if (!('inside' in site) || !(site.inside instanceof Realm) || site.inside.world !== this.world) {
      throw invalid('the place to move to', 'this host\'s network or one of its NATs', site)
    }

    this.join(site.inside, ipsRule(ip, 'ip'), this.ips.map(familyOf))
  }

  failSends (code: string, duration = Infinity): () => void {
    this.failure = { code, until: this.world.scheduler.now() + duration }

    return () => { this.failure = undefined }
  }

  openSocket (port = 0, ip = WILDCARD[familyOf(this.ip)]): RawSocket {
    const socket = this.sockets.open({ host: ip, port }, {
      onPacket: (data, from) => {
        raw.received.push({ data, from, at: this.world.scheduler.now() })
        raw.onPacket?.(data, from)
      },
      onError: code => raw.errors.push(code)
    })
    const address = { host: this.sourceFor(socket.address.host) ?? ip, port: socket.address.port }
    const raw: RawSocket = { ...socket, address, received: [], errors: [] }

    return raw
  }

  owns (ip: string): boolean {
    return this.ips.includes(ip) || isLoopback(ip)
  }

  /**
   * Returns the system's error code if the packet cannot leave
   */
  send (data: Uint8Array, bound: Address, to: Address, ttl?: number): string | undefined {
    const family = familyOf(to.host)
    const isLocal = this.owns(to.host)
    const source = isLoopback(to.host) && bound.host === WILDCARD[family] ? LOOPBACK[family] : this.sourceFor(bound.host)

    if (this.failure !== undefined && this.world.scheduler.now() < this.failure.until) {
      return this.failure.code
    }

    if (data.byteLength > MAX_PAYLOAD) {
      return 'EMSGSIZE'
    }

    if (to.port === 0 || family !== familyOf(bound.host) || (isLoopback(bound.host) && !isLocal)) {
      return 'EINVAL'
    }

    if (source === undefined || !(this.attached || isLocal)) {
      return 'ENETUNREACH'
    }

    this.launch(new Flight(this.world, data, { host: source, port: bound.port }, to, ttl, this), isLocal)
  }

  protected receive (flight: Flight): void {
    const { from, to } = flight
    const listener = this.sockets.find(to)

    if (!this.owns(to.host)) {
      flight.end('no-route')
    } else if (this.world.separates(flight.sender, this)) {
      flight.end('partitioned')
    } else if (this.sockets.clock.suspended) {
      flight.end('suspended')
    } else if (flight.sender !== this && !this.admits(flight)) {
      flight.end('unsolicited')
    } else {
      this.received.packets += flight.copies
      this.received.bytes += flight.copies * flight.size
      flight.end(listener === undefined ? 'port-closed' : 'delivered')

      for (let i = 0; i < flight.copies; i++) {
        listener?.onPacket(Buffer.from(flight.data), from)
      }
    }
  }

  private launch (flight: Flight, isLocal: boolean): void {
    this.sent.packets++
    this.sent.bytes += flight.size

    if (!flight.depart()) {
      return
    }

    if (isLocal) {
      flight.due += LOOPBACK_DELAY
      flight.schedule(this.arrive)
    } else {
      this.guard?.firewall.open(flight.from, flight.to, flight.due)
      this.emit(flight)
    }
  }

  private admits ({ from, to }: Flight): boolean {
    const { guard } = this

    return guard === undefined || guard.allow.includes(to.port) || guard.firewall.admits(to, from, this.world.scheduler.now())
  }

  /**
   * The address that a socket's packets leave from, if the host still has one
   */
  private sourceFor (bound: string): string | undefined {
    const family = familyOf(bound)

    if (bound === WILDCARD[family]) {
      return this.ips.find(ip => familyOf(ip) === family)
    }

    return this.owns(bound) ? bound : undefined
  }

  private join (realm: Realm, given: string[], families: Family[]): void {
    const missing = [...new Set(families)].filter(family => !given.some(ip => familyOf(ip) === family))

    given.forEach(ip => { realm.checkFree(ip) })
    this.leave()
    this.realm = realm
    this.ips = [...given, ...missing.map(family => this.newIp(realm, family))].sort((a, b) => familyOf(a) - familyOf(b))
    this.ips.forEach(ip => { realm.attach(ip, this) })
    this.attached = true
  }

  /**
   * Unrelated LANs hand out the same addresses, but a host that moves gets another than it had
   */
  private newIp (realm: Realm, family: Family): string {
    const ip = realm.allocate(family)

    return this.ips.includes(ip) ? realm.allocate(family) : ip
  }

  private leave (): void {
    if (this.attached) {
      this.ips.forEach(ip => { this.realm.detach(ip) })
      this.attached = false
    }
  }
}
