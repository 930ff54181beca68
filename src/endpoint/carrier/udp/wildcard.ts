import { Alarm, RecentMap, asError, backOff, unlessThrown } from '../../../base/index.ts'
import { familyOf, formatAddress, scopeOf } from '../../../wire/index.ts'
import { HostError } from '../../errors.ts'
import type { LocalNetwork } from './local-network.ts'
import type { BoundSocket } from './socket.ts'
import type { Network, Socket } from '../../../platform/interface.ts'
import type { Address } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'

const MAX_ADDRESSES = 64
const MAX_HELD_PACKETS = 256
const MAX_CACHED_SOURCES = 2048

/**
 * A route can change while the addresses stay
 */
const SOURCE_LIFETIME = 10_000
const RETRY_DELAY = { first: 500, max: 30_000 }

/**
 * No interface lists it, but Debian and its kin give it to the host's own name
 */
const OWN_NAME = '127.0.1.1'

export interface WildcardSocketComponents {
  context: Context
  network: Pick<Network, 'sourceFor'>
  local: LocalNetwork
  bind(address: Address): Promise<Socket>
}

/**
 * Listens on all of a family's addresses, and answers from the one that was asked (RFC 1122, 3.3.4.2).
 *
 * Without IP_PKTINFO one socket cannot, so a host with several addresses gets a socket for each. They
 * replace the wildcard socket: keeping both takes SO_REUSEADDR, which would let any program share the port.
 */
export class WildcardSocket implements BoundSocket {
  readonly address: Address
  readonly receiveBufferSize?: number
  readonly mayFragment?: boolean
  private readonly components: WildcardSocketComponents
  private readonly sockets = new Map<string, Socket>()
  private readonly sources = new RecentMap<string, { host?: string, at: number }>(MAX_CACHED_SOURCES)
  private readonly retry: Alarm

  /**
   * The family's addresses, but for loopback, as of the last update
   */
  private hosts: string[] = []
  private updating = Promise.resolve()

  /**
   * What is sent while the sockets are being replaced
   */
  private held?: Array<Parameters<BoundSocket['send']>>
  private failures = 0
  private closed = false

  constructor (components: WildcardSocketComponents, wildcard: Socket) {
    this.components = components
    this.address = wildcard.address
    this.receiveBufferSize = wildcard.receiveBufferSize
    this.mayFragment = wildcard.mayFragment
    this.sockets.set(wildcard.address.host, wildcard)
    this.retry = new Alarm(components.context.clock, () => { void this.update() }, components.context.signal)
  }

  /**
   * Which of our addresses a packet was for, given the one that its socket is bound to
   */
  askedAt (bound: string, from: Address): string | undefined {
    if (bound !== this.address.host) {
      return bound
    }

    // the system may come to prefer a later address, and this peer must still hear from the one that it knows
    return this.hosts.length === 1 && scopeOf(from.host) !== 'loopback' ? this.hosts[0] : undefined
  }

  send (packet: Uint8Array, to: Address, ttl?: number, from?: string): void {
    if (this.held == null) {
      this.socketFor(to.host, from)?.send(packet, to, ttl)
    } else if (this.held.length < MAX_HELD_PACKETS) {
      this.held.push([packet, to, ttl, from])
    }
  }

  /**
   * Makes the sockets match the host's addresses. It never rejects.
   */
  async update (): Promise<void> {
    this.held ??= []
    this.updating = this.updating.then(async () => {
      this.held ??= []
      await this.reconcile()

      const { held } = this
      this.held = undefined
      this.sources.clear()
      held.forEach(sending => { this.send(...sending) })
    })

    await this.updating
  }

  async close (): Promise<void> {
    this.closed = true
    this.retry.clear()
    await this.updating
    await this.keepOnly([])
  }

  private socketFor (destination: string, from?: string): Socket | undefined {
    return this.sockets.get(this.address.host) ?? this.sockets.get(from ?? '') ?? this.sockets.get(this.sourceFor(destination) ?? '') ??
      [...this.sockets.values()].find(({ address }) => (scopeOf(address.host) === 'loopback') === (scopeOf(destination) === 'loopback'))
  }

  /**
   * What a wildcard socket would have sent from
   */
  private sourceFor (destination: string): string | undefined {
    const { context: { clock }, network } = this.components
    const source = this.sources.obtain(destination, () => ({ at: -Infinity }))

    if (clock.now() - source.at >= SOURCE_LIFETIME) {
      source.at = clock.now()
      source.host = unlessThrown(() => network.sourceFor?.(destination)) ?? source.host
    }

    return source.host
  }

  private async reconcile (): Promise<void> {
    const { context: { clock }, local } = this.components
    const listed = [...new Set(local.interfaces(familyOf(this.address.host)).map(({ host }) => host))]
    this.hosts = listed.filter(host => scopeOf(host) !== 'loopback')

    if (this.hosts.length > MAX_ADDRESSES) {
      this.warn(`this host has over ${MAX_ADDRESSES} addresses, so ${formatAddress(this.address)} may answer from another than the one that was asked; listen on those that peers use`)
    }

    const isSplit = this.hosts.length > 1 && this.hosts.length <= MAX_ADDRESSES
    const failed = await this.bindOnly(isSplit ? listed : [this.address.host])

    if (isSplit && !this.hosts.some(host => this.sockets.has(host))) {
      // answers from the wrong address reach some peers, and no answers reach none
      await this.bindOnly([this.address.host])
    }

    if (failed && !this.closed) {
      this.retry.set(clock.now() + backOff(RETRY_DELAY, this.failures++))
    } else {
      this.retry.clear()
      this.failures = 0
    }
  }

  /**
   * Tells whether any address could not be bound
   */
  private async bindOnly (hosts: string[]): Promise<boolean> {
    const wanted = hosts.includes('127.0.0.1') ? [...new Set([...hosts, OWN_NAME])] : hosts
    await this.keepOnly(wanted)

    // if descriptors are short, loopback is the one to go without
    const missing = wanted.filter(host => !this.sockets.has(host)).sort((a, b) => Number(scopeOf(a) === 'loopback') - Number(scopeOf(b) === 'loopback'))

    for (const host of missing) {
      await this.bind({ host, port: this.address.port })
    }

    return hosts.some(host => !this.sockets.has(host))
  }

  private async bind (address: Address): Promise<void> {
    const { context: { log }, bind } = this.components

    try {
      if (!this.closed) {
        this.sockets.set(address.host, await bind(address))
        log('%a has a socket on %a', this.address, address)
      }
    } catch (error) {
      const cause: Error & { code?: string } = asError(error)

      // a new IPv6 address is listed before it has passed duplicate address detection
      if (cause.code === 'EADDRNOTAVAIL') {
        log('%a cannot be bound yet', address)
      } else {
        this.warn(`cannot listen on UDP ${formatAddress(address)}, and will keep trying: ${cause.message}`, cause)
      }
    }
  }

  private async keepOnly (hosts: string[]): Promise<void> {
    const unwanted = [...this.sockets].filter(([host]) => !hosts.includes(host))

    unwanted.forEach(([host]) => this.sockets.delete(host))
    await Promise.allSettled(unwanted.map(async ([, socket]) => socket.close()))
  }

  private warn (message: string, cause?: Error): void {
    const { log, warn } = this.components.context

    if (this.failures === 0) {
      warn(new HostError(message, { cause }))
    } else {
      log('%s', message)
    }
  }
}
