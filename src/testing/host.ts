import { checkOptions, invalid } from '../base/index.ts'
import { MAX_UDP_PAYLOAD, WILDCARD, familyOf, ipAddress } from '../wire/index.ts'
import { HOST_RULES, ipsRule } from './host-options.ts'
import { Flight } from './packet.ts'
import { Device, Realm } from './realm.ts'
import { SocketTable } from './sockets.ts'
import { chooseSource, temporaryAddress } from './source-address.ts'
import { SimulatedWeb } from './web.ts'
import type { Host, HostInit, RawSocket, ReceiveBufferInit, Site, Traffic } from './api/devices.ts'
import type { Firewall } from './firewall.ts'
import type { NarrowHop } from './narrow-hop.ts'
import type { Platform } from '../platform/interface.ts'
import type { Address, Family } from '../wire/index.ts'

const LOOPBACK: Record<Family, string> = { 4: '127.0.0.1', 6: '::1' }
const LOOPBACK_DELAY = 0.05

function isLoopback (ip: string): boolean {
  return ip === '::1' || ip.startsWith('127.')
}

export class SimulatedHost extends Device implements Host {
  ips: string[] = []
  platform: Platform
  sockets: SocketTable
  readonly sent: Traffic = { packets: 0, bytes: 0 }
  readonly received: Traffic = { packets: 0, bytes: 0 }
  readonly listsInterfaces: boolean
  readonly receiveBuffer?: Required<ReceiveBufferInit>
  readonly narrowHop?: NarrowHop
  private readonly guard?: { firewall: Firewall, allow: number[] }
  private attached = false
  private failure?: { code: string, until: number }

  constructor (realm: Realm, init: Omit<HostInit, 'nat'>) {
    const { ip, families, link, firewall, forward, publish, clockSkew, listsInterfaces, receiveBuffer, narrowHop } = checkOptions('host', init, HOST_RULES)

    super(realm, link)

    if (forward.length + publish.length > 0 && realm.gateway === undefined) {
      throw invalid(forward.length > 0 ? 'host.forward' : 'host.publish', 'left out for a host that is behind no NAT', forward.length > 0 ? forward : init.publish)
    }

    const random = this.world.seeds.fork()

    this.guard = firewall
    this.listsInterfaces = listsInterfaces
    this.receiveBuffer = receiveBuffer
    this.narrowHop = narrowHop
    this.sockets = new SocketTable(this, random, clockSkew)
    this.platform = { clock: this.sockets.clock, random, network: this.sockets, crypto: this.world.crypto, web: new SimulatedWeb(this) }
    this.join(realm, ip, ip.length + families.length === 0 ? [realm.gateway?.nat64Prefix === undefined ? 4 : 6] : families)
    forward.forEach(port => realm.gateway?.table.forward(port, this.ip))
    publish.forEach(([outside, port]) => realm.gateway?.published.add(outside, { host: this.ip, port }))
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

  get fragmented (): number {
    return this.narrowHop?.fragmented ?? 0
  }

  get clockSkew (): number {
    return this.sockets.clock.skew
  }

  set clockSkew (skew: number) {
    this.sockets.clock.skew = HOST_RULES.clockSkew(skew, 'host.clockSkew')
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
    this.platform = { ...this.platform, clock: this.sockets.clock, network: this.sockets, web: new SimulatedWeb(this) }
  }

  remove (): void {
    this.kill()
    this.leave()
  }

  moveTo (site: Site, ip?: string | string[]): void {
    if (!('inside' in site) || !(site.inside instanceof Realm) || site.inside.world !== this.world) {
      throw invalid('the place to move to', 'this host\'s network or one of its NATs', site)
    }

    const families: Family[] = this.nat?.nat64Prefix === undefined ? this.ips.map(familyOf) : [4, 6]

    this.join(site.inside, ipsRule(ip, 'ip'), site.inside.gateway?.nat64Prefix === undefined ? families : [6])
  }

  addAddress (wanted: string | Family): string {
    const beside = wanted === 6 ? this.ips.find(own => familyOf(own) === 6) : undefined
    const given = beside === undefined ? wanted : temporaryAddress(beside, this.world.chance)
    const ip = given === 4 || given === 6 ? this.realm.allocate(given) : ipAddress(given, 'ip')

    this.realm.checkFree(ip)
    this.realm.attach(ip, this)

    // Linux sends from its oldest IPv4 address, and from its newest IPv6 address
    this.ips = (familyOf(ip) === 4 ? [...this.ips, ip] : [ip, ...this.ips]).sort((a, b) => familyOf(a) - familyOf(b))

    return ip
  }

  removeAddress (ip: string): void {
    if (!this.ips.includes(ip)) {
      throw invalid('ip', `one of this host's: ${this.ips.join(', ')}`, ip)
    }

    this.ips = this.ips.filter(own => own !== ip)
    this.realm.detach(ip)
  }

  exhaustDescriptors (duration = Infinity): () => void {
    const { sockets } = this
    sockets.exhaustedUntil = this.world.scheduler.now() + duration

    return () => { sockets.exhaustedUntil = -Infinity }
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
    const address = { host: ip === WILDCARD[familyOf(ip)] ? this.sourceFor(ip) ?? ip : ip, port: socket.address.port }
    const raw: RawSocket = { ...socket, address, received: [], errors: [] }

    return raw
  }

  owns (ip: string): boolean {
    return this.ips.includes(ip) || isLoopback(ip)
  }

  sourceFor (destination: string): string | undefined {
    return isLoopback(destination) ? LOOPBACK[familyOf(destination)] : chooseSource(this.ips, destination, this.nat !== undefined)
  }

  /**
   * Returns the system's error code if the packet cannot leave
   */
  send (data: Uint8Array, bound: Address, to: Address, ttl?: number): string | undefined {
    const family = familyOf(to.host)
    const isLocal = this.owns(to.host)
    const source = bound.host === WILDCARD[family] ? this.sourceFor(to.host) : bound.host

    if (this.failure !== undefined && this.world.scheduler.now() < this.failure.until) {
      return this.failure.code
    }

    if (data.byteLength > MAX_UDP_PAYLOAD) {
      return 'EMSGSIZE'
    }

    if (to.port === 0 || family !== familyOf(bound.host) || (isLoopback(bound.host) && !isLocal)) {
      return 'EINVAL'
    }

    if (source === undefined || !this.owns(source) || !(this.attached || isLocal)) {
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
    } else if (listener?.fits(flight.data.length) === false) {
      flight.end('queue-full')
    } else {
      this.received.packets += flight.copies
      this.received.bytes += flight.copies * flight.size
      flight.end(listener === undefined ? 'port-closed' : 'delivered')

      for (let i = 0; i < flight.copies; i++) {
        listener?.add(Buffer.from(flight.data), from)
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
    } else if (this.narrowHop === undefined || this.realm.isOnLan(flight.to.host) || this.narrowHop.carry(flight)) {
      this.guard?.firewall.open(flight.from, flight.to, flight.due)
      this.emit(flight)
    }
  }

  private admits ({ from, to }: Flight): boolean {
    const { guard } = this

    return guard === undefined || guard.allow.includes(to.port) || guard.firewall.admits(to, from, this.world.scheduler.now())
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
