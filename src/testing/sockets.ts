import { ListMap, below, sleep } from '../base/index.ts'
import { WILDCARD, familyOf, formatAddress, scopeOf } from '../wire/index.ts'
import { withSynthesized } from './dns64.ts'
import { HostClock } from './host-clock.ts'
import { LAN_DELAY } from './realm.ts'
import { ReceiveBuffer } from './receive-buffer.ts'
import { prefixLengthOf } from './source-address.ts'
import type { ReceiveBufferInit } from './api/devices.ts'
import type { NarrowHop } from './narrow-hop.ts'
import type { Device } from './realm.ts'
import type { Random } from '../base/index.ts'
import type { HttpRequest, HttpResponse, Network, NetworkInterface, Socket, SocketEvents } from '../platform/interface.ts'
import type { Address } from '../wire/index.ts'

const FIRST_EPHEMERAL_PORT = 32_768
const EPHEMERAL_PORTS = 28_232

interface Machine extends Device {
  readonly ips: string[]
  readonly online: boolean
  readonly listsInterfaces: boolean
  readonly receiveBuffer?: Required<ReceiveBufferInit>
  readonly narrowHop?: NarrowHop
  owns(ip: string): boolean
  sourceFor(destination: string): string | undefined
  send(data: Uint8Array, bound: Address, to: Address, ttl?: number): string | undefined
}

interface Binding {
  readonly host: string
  readonly shared: boolean
  readonly buffer: ReceiveBuffer
}

function systemError (call: string, code: string, subject: string): Error {
  return Object.assign(new Error(`${call} ${code} ${subject}`), { code })
}

/**
 * What runs on a host between two crashes: its sockets and its timers
 */
export class SocketTable implements Network {
  readonly clock: HostClock

  /**
   * Until then the process has no file descriptor to spare
   */
  exhaustedUntil = -Infinity
  private readonly host: Machine
  private readonly random: Random
  private readonly ports = new ListMap<number, Binding>()

  constructor (host: Machine, random: Random, skew: number) {
    this.clock = new HostClock(host.realm.world.scheduler, skew)
    this.host = host
    this.random = random
  }

  get size (): number {
    return [...this.ports.values()].flat().length
  }

  async bind (address: Address, events: SocketEvents): Promise<Socket> {
    this.takeDescriptor('bind')

    return this.open(address, events)
  }

  async bindShared (address: Address, events: SocketEvents): Promise<Socket> {
    this.takeDescriptor('bind')

    return this.open(address, events, true)
  }

  open ({ host, port: wanted }: Address, events: SocketEvents, shared = false): Socket {
    const address = { host, port: wanted === 0 ? this.ephemeralPort() : wanted }
    const { port } = address
    const wildcard = WILDCARD[familyOf(host)]
    const overlaps = (other: Binding): boolean => familyOf(other.host) === familyOf(host) && (host === wildcard || other.host === wildcard || other.host === host)

    if (host !== wildcard && !this.host.owns(host)) {
      throw systemError('bind', 'EADDRNOTAVAIL', formatAddress(address))
    }

    if (this.ports.of(port).some(other => overlaps(other) && !(shared && other.shared))) {
      throw systemError('bind', 'EADDRINUSE', formatAddress(address))
    }

    const binding = { host, shared, buffer: new ReceiveBuffer(this.clock, events, this.host.receiveBuffer) }
    let isOpen = true

    this.ports.add(port, binding)

    return {
      address,
      receiveBufferSize: this.host.receiveBuffer?.size,
      mayFragment: this.host.narrowHop !== undefined,
      send: (packet, to, ttl) => {
        const code = isOpen && !this.clock.suspended ? this.host.send(packet, address, to, ttl) : undefined

        if (code !== undefined) {
          this.clock.defer(() => { events.onError(code) })
        }
      },
      close: async () => {
        isOpen = false
        binding.buffer.close()
        this.ports.remove(port, other => other === binding)
      }
    }
  }

  /**
   * The socket that gets packets sent to this address
   */
  find ({ host, port }: Address): ReceiveBuffer | undefined {
    const bindings = this.ports.get(port)

    return (bindings?.find(binding => binding.host === host) ?? bindings?.find(binding => binding.host === WILDCARD[familyOf(host)]))?.buffer
  }

  isFree (port: number): boolean {
    return !this.ports.has(port)
  }

  async resolve (name: string): Promise<string[]> {
    return withSynthesized(await this.query(name), this.host.nat?.nat64Prefix)
  }

  async resolveTxt (name: string): Promise<string[]> {
    return this.query(name)
  }

  private async query (name: string): Promise<string[]> {
    await new Promise<void>(resolve => this.clock.after(2 * this.host.realm.core.settings.delay, resolve))

    this.takeDescriptor('getaddrinfo')

    const ips = this.host.realm.world.dns.get(name) ?? []

    if (!this.host.online && !ips.some(ip => scopeOf(ip) === 'loopback')) {
      throw systemError('getaddrinfo', 'EAI_AGAIN', name)
    }

    if (ips.length === 0) {
      throw systemError('getaddrinfo', 'ENOTFOUND', name)
    }

    return ips
  }

  interfaces (): NetworkInterface[] {
    const { ips, link, nat, listsInterfaces } = this.host
    this.takeDescriptor('getifaddrs')

    if (!listsInterfaces) {
      throw systemError('getifaddrs', 'EACCES', 'permission denied')
    }

    return [
      { host: '127.0.0.1', prefixLength: 8, mtu: 65_536 },
      ...ips.some(ip => familyOf(ip) === 6) ? [{ host: '::1', prefixLength: 128, mtu: 65_536 }] : [],
      ...ips.map(host => ({ host, prefixLength: prefixLengthOf(host, nat !== undefined), mtu: link.settings.mtu }))
    ]
  }

  sourceFor (host: string): string | undefined {
    this.takeDescriptor('socket')

    return this.host.sourceFor(host)
  }

  async defaultGateway (): Promise<string | undefined> {
    const { nat, ips, realm } = this.host
    this.takeDescriptor('open')

    return nat !== undefined && ips.some(ip => familyOf(ip) === 4) ? realm.gatewayIp : undefined
  }

  /**
   * Only the host's own router has an HTTP server. No filter or tap sees the exchange.
   */
  async request (request: HttpRequest, signal: AbortSignal): Promise<HttpResponse> {
    const { link, nat } = this.host
    this.takeDescriptor('connect')
    await sleep(this.clock, 4 * (link.settings.delay + LAN_DELAY), signal)

    const response = link.isCut ? undefined : nat?.router.serve(request)

    if (response === undefined) {
      throw systemError('connect', link.isCut ? 'EHOSTUNREACH' : 'ECONNREFUSED', formatAddress(request.to))
    }

    return response
  }

  private takeDescriptor (call: string): void {
    if (this.host.realm.world.scheduler.now() < this.exhaustedUntil) {
      throw systemError(call, 'EMFILE', 'too many open files')
    }
  }

  private ephemeralPort (): number {
    const start = below(this.random, EPHEMERAL_PORTS)

    for (let i = 0; i < EPHEMERAL_PORTS; i++) {
      const port = FIRST_EPHEMERAL_PORT + (start + i) % EPHEMERAL_PORTS

      if (this.isFree(port)) {
        return port
      }
    }

    throw systemError('bind', 'EADDRINUSE', 'every ephemeral port')
  }
}
