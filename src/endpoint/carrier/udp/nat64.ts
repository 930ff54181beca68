import { Alarm, Hook, RecentMap, asError, backOff } from '../../../base/index.ts'
import { IPV4ONLY_NAME, embedIpv4, extractIpv4, familyOf, findNat64Prefix, formatPrefix, scopeOf } from '../../../wire/index.ts'
import { HostError } from '../../errors.ts'
import type { Network } from '../../../platform/interface.ts'
import type { Address, Nat64Prefix } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'

const MAX_CACHED_HOSTS = 2048
const RETRY_DELAY = { first: 1_000, max: 30_000 }
const MAX_RETRIES = 6

/**
 * The resolver has answered, and there is no such name or address
 */
const NO_SUCH_NAME = ['ENOTFOUND', 'ENODATA']

export interface Nat64Components {
  context: Context
  network: Pick<Network, 'resolve'>

  /**
   * Whether IPv6 is our only way out
   */
  isNeeded(): boolean
}

/**
 * Learns the prefix of the network's NAT64 (RFC 7050), and maps addresses at
 * the socket, so that all above it sees IPv4 peers at their IPv4 addresses
 */
export class Nat64 {
  /**
   * A prefix has been learnt, and IPv4 peers can be reached where they could not
   */
  readonly onLearnt = new Hook()
  prefix?: Nat64Prefix
  private readonly components: Nat64Components
  private readonly mapped = new RecentMap<string, string>(MAX_CACHED_HOSTS)
  private readonly retry: Alarm
  private failures = 0
  private latest = 0

  constructor (components: Nat64Components) {
    this.components = components
    this.retry = new Alarm(components.context.clock, () => { void this.ask() }, components.context.signal)
  }

  /**
   * It never rejects
   */
  async discover (): Promise<void> {
    this.failures = 0
    await this.ask()
  }

  /**
   * Only global addresses are translated (RFC 6052, 3.1)
   */
  carries (host: string): boolean {
    return this.prefix != null && familyOf(host) === 4 && scopeOf(host) === 'global'
  }

  /**
   * Where an IPv6 socket sends to reach this address: itself, unless the NAT64 carries it
   */
  toIpv6 (address: Address): Address {
    const { prefix } = this

    return prefix == null || !this.carries(address.host) ? address : { host: this.mapped.obtain(address.host, () => embedIpv4(prefix, address.host)), port: address.port }
  }

  /**
   * The IPv4 address that this one stands for, or else itself. A sender cannot pose as a private or loopback address so.
   */
  toIpv4 (address: Address): Address {
    const { prefix } = this

    if (prefix == null || familyOf(address.host) === 4) {
      return address
    }

    const host = this.mapped.obtain(address.host, () => extractIpv4(prefix, address.host) ?? address.host)

    return this.carries(host) ? { host, port: address.port } : address
  }

  private async ask (): Promise<void> {
    const { context: { signal }, network, isNeeded } = this.components
    const turn = ++this.latest
    const isCurrent = (): boolean => turn === this.latest && !signal.aborted
    this.retry.clear()

    try {
      const answers = isNeeded() ? await network.resolve(IPV4ONLY_NAME) : []

      if (isCurrent()) {
        this.adopt(findNat64Prefix(answers))
      }
    } catch (error) {
      if (isCurrent()) {
        this.failed(asError(error))
      }
    }
  }

  private failed (cause: Error & { code?: string }): void {
    const { clock, log, warn } = this.components.context

    if (NO_SUCH_NAME.includes(cause.code ?? '')) {
      this.adopt(undefined)
    } else if (this.failures < MAX_RETRIES) {
      log('could not look up %s, and will try again: %e', IPV4ONLY_NAME, cause)
      this.retry.set(clock.now() + backOff(RETRY_DELAY, this.failures++))
    } else {
      warn(new HostError(`this host has only IPv6, and cannot look up ${IPV4ONLY_NAME} to find a NAT64 (${cause.message}); check its DNS server`, { cause }))
    }
  }

  private adopt (prefix?: Nat64Prefix): void {
    if (prefix?.host === this.prefix?.host && prefix?.length === this.prefix?.length) {
      return
    }

    this.prefix = prefix
    this.mapped.clear()

    if (prefix == null) {
      this.components.context.log('IPv4 no longer goes through a NAT64')
    } else {
      this.components.context.log('this host has no IPv4 way out, so IPv4 goes through the NAT64 at %s', formatPrefix(prefix))
      this.onLearnt.emit()
    }
  }
}
