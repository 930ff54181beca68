import { Alarm, asError, backOff } from '../../../base/index.ts'
import { familyOf, formatAddress, scopeOf } from '../../../wire/index.ts'
import { HostError } from '../../errors.ts'
import type { LocalNetwork } from './local-network.ts'
import type { Socket } from '../../../platform/interface.ts'
import type { Address } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'

const MAX_ADDRESSES = 64
const MAX_HELD_PACKETS = 256
const RETRY_DELAY = { first: 500, max: 30_000 }

export interface WildcardSocketComponents {
  context: Context
  local: LocalNetwork
  bindShared(address: Address): Promise<Socket>
}

/**
 * Listens on all of a family's addresses, and answers from the one that was asked (RFC 1122, 3.3.4.2).
 *
 * Only a native socket can do that by itself (IP_PKTINFO), so a host with several addresses gets a socket for each. The
 * wildcard socket stays beside them, for what we begin and for the addresses that no interface lists.
 */
export class WildcardSocket implements Socket {
  readonly address: Address
  readonly receiveBufferSize?: number
  readonly mayFragment?: boolean
  private readonly components: WildcardSocketComponents
  private readonly sockets = new Map<string, Socket>()
  private readonly retry: Alarm

  /**
   * The socket that claimed the port. It admits no others, so it gives way to a shared one when they are first needed.
   */
  private exclusive?: Socket

  /**
   * The family's addresses, but for loopback, as of the last update
   */
  private hosts: string[] = []
  private updating = Promise.resolve()

  /**
   * What is sent between the closing of the exclusive socket and the binding of its successor
   */
  private held?: Array<Parameters<Socket['send']>>
  private failure?: Error
  private failures = 0
  private closed = false

  constructor (components: WildcardSocketComponents, exclusive: Socket) {
    this.components = components
    this.exclusive = exclusive
    this.address = exclusive.address
    this.receiveBufferSize = exclusive.receiveBufferSize
    this.mayFragment = exclusive.mayFragment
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

  send (packet: Uint8Array, to: Address, ttl?: number, from = this.address.host): void {
    if (this.held == null) {
      (this.exclusive ?? this.sockets.get(from) ?? this.sockets.get(this.address.host))?.send(packet, to, ttl)
    } else if (this.held.length < MAX_HELD_PACKETS) {
      this.held.push([packet, to, ttl, from])
    }
  }

  /**
   * Rejects, and closes, if the port was lost between its exclusive socket and the shared one
   */
  async open (): Promise<void> {
    await this.update()

    if (this.exclusive == null && !this.sockets.has(this.address.host) && !this.closed) {
      await this.close()
      throw this.failure ?? new Error('the port was lost')
    }
  }

  /**
   * Makes the sockets match the host's addresses. It never rejects.
   */
  async update (): Promise<void> {
    this.updating = this.updating.then(async () => this.reconcile())
    await this.updating
  }

  async close (): Promise<void> {
    this.closed = true
    this.retry.clear()
    await this.updating
    await this.keepOnly([])
  }

  private async reconcile (): Promise<void> {
    const { context: { clock }, local } = this.components
    this.hosts = [...new Set(local.interfaces(familyOf(this.address.host)).map(({ host }) => host))].filter(host => scopeOf(host) !== 'loopback')

    if (this.hosts.length > MAX_ADDRESSES) {
      this.warn(`this host has over ${MAX_ADDRESSES} addresses, so ${formatAddress(this.address)} may answer from another than the one that was asked; listen on those that peers use`)
    }

    const wanted = [this.address.host, ...this.hosts.length > 1 && this.hosts.length <= MAX_ADDRESSES ? this.hosts : []]

    if (this.closed || (this.exclusive != null && wanted.length === 1)) {
      return
    }

    await this.bindOnly(wanted)

    if (!this.closed && wanted.some(host => !this.sockets.has(host))) {
      this.retry.set(clock.now() + backOff(RETRY_DELAY, this.failures++))
    } else {
      this.retry.clear()
      this.failures = 0
    }
  }

  private async bindOnly (hosts: string[]): Promise<void> {
    this.held = this.exclusive == null ? undefined : []
    await this.keepOnly(hosts)

    for (const host of hosts.filter(host => !this.sockets.has(host))) {
      await this.bind({ host, port: this.address.port })
    }

    const { held } = this
    this.held = undefined
    held?.forEach(sending => { this.send(...sending) })
  }

  private async bind (address: Address): Promise<void> {
    const { context: { log }, bindShared } = this.components

    try {
      if (!this.closed) {
        this.sockets.set(address.host, await bindShared(address))
        log('%a has a socket on %a', this.address, address)
      }
    } catch (error) {
      const cause: Error & { code?: string } = this.failure = asError(error)

      // a new IPv6 address is listed before it has passed duplicate address detection
      if (cause.code === 'EADDRNOTAVAIL') {
        log('%a cannot be bound yet', address)
      } else {
        this.warn(`cannot listen on UDP ${formatAddress(address)}, and will keep trying: ${cause.message}`, cause)
      }
    }
  }

  /**
   * Closes all but the shared sockets on these addresses
   */
  private async keepOnly (hosts: string[]): Promise<void> {
    const unwanted = [...this.sockets].filter(([host]) => !hosts.includes(host))
    const closing = [this.exclusive, ...unwanted.map(([, socket]) => socket)]

    this.exclusive = undefined
    unwanted.forEach(([host]) => this.sockets.delete(host))
    await Promise.allSettled(closing.map(async socket => socket?.close()))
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
