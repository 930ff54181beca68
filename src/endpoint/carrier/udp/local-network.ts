import { asError, unlessThrown } from '../../../base/index.ts'
import { BASE_PACKET_SIZE, ETHERNET_MTU, FAMILIES, MIN_MTU, familyOf, scopeOf, sharePrefix } from '../../../wire/index.ts'
import { HostError } from '../../errors.ts'
import type { Network, NetworkInterface } from '../../../platform/interface.ts'
import type { Family } from '../../../wire/index.ts'
import type { Context } from '../../context.ts'

const CACHE_LIFETIME = 5_000
const IP_AND_UDP_HEADERS: Record<Family, number> = { 4: 28, 6: 48 }
const MAX_IP_PACKET = 65_535
const MAX_MTU_OFF_HOST = ETHERNET_MTU

/**
 * The same in both families, since a NAT64 may turn an IPv4 packet into an IPv6 one
 */
const NEVER_FRAGMENTED = MIN_MTU - IP_AND_UDP_HEADERS[6]

/**
 * Addresses that nobody has, and so only a default route leads to. Nothing is sent to them.
 */
const FAR_AWAY: Record<Family, string> = { 4: '192.0.0.170', 6: '2001:db8::1' }
const LOOPBACK: Record<Family, string> = { 4: '127.0.0.1', 6: '::1' }

function isOnLink ({ host: own, prefixLength }: NetworkInterface, host: string): boolean {
  return sharePrefix(own, host, prefixLength)
}

/**
 * An IPv6 link-local address means nothing without a zone
 */
function isUsable ({ host }: NetworkInterface): boolean {
  return familyOf(host) === 4 || scopeOf(host) !== 'link-local'
}

/**
 * What this host's interfaces and routes say about where we can send. It never throws.
 */
export class LocalNetwork {
  /**
   * Why the interfaces could not be listed at the last try
   */
  failure?: Error
  private readonly context: Context
  private readonly network: Network
  private cached: NetworkInterface[] = []
  private readAt = -Infinity
  private everListed = false
  private outward = new Set<Family>()

  constructor (context: Context, network: Network) {
    this.context = context
    this.network = network
  }

  interfaces (family: Family): NetworkInterface[] {
    this.refresh()

    return this.cached.filter(({ host }) => familyOf(host) === family)
  }

  owns (host: string): boolean {
    this.refresh()

    return scopeOf(host) === 'loopback' || this.cached.some(own => own.host === host)
  }

  /**
   * Whether it is reached with no router between
   */
  isNeighbour (host: string): boolean {
    return this.owns(host) || this.cached.some(link => isOnLink(link, host))
  }

  /**
   * False only if the other family leads off this host and this one does not
   */
  leadsOut (family: Family): boolean {
    this.refresh()

    return this.outward.size === 0 || this.outward.has(family)
  }

  /**
   * An address alone does not show that: it may be on a bridge for containers. Where the system cannot say, it must do.
   */
  hasDefaultRoute (family: Family): boolean {
    this.refresh()

    return this.outward.has(family) && (this.network.sourceFor == null || unlessThrown(() => this.network.sourceFor?.(FAR_AWAY[family]) != null) !== false)
  }

  /**
   * The largest packet worth probing for. A probe must not be fragmented (RFC 8899, 3), and
   * past the local link only the smallest MTU is sure of that if the socket `mayFragment`.
   */
  maxPacketSize (host: string, mayFragment: boolean): number {
    const family = familyOf(host)
    const onHost = this.owns(host)
    const links = this.interfaces(family).filter(link => (scopeOf(link.host) === 'loopback') === onHost)
    const onLink = links.filter(link => isOnLink(link, host))

    // without the routing table, any link may be the way out
    const mtu = Math.min(onHost ? MAX_IP_PACKET : MAX_MTU_OFF_HOST, ...(onLink.length > 0 ? onLink : links).map(link => link.mtu))
    const limit = mayFragment && !onHost && onLink.length === 0 ? NEVER_FRAGMENTED : Infinity

    return Math.max(BASE_PACKET_SIZE, Math.min(limit, mtu - IP_AND_UDP_HEADERS[family]))
  }

  /**
   * This host's addresses, read afresh
   */
  readHosts (): string[] {
    this.read()

    return this.cached.map(({ host }) => host)
  }

  private refresh (): void {
    if (this.context.clock.now() - this.readAt >= CACHE_LIFETIME) {
      this.read()
    }
  }

  private read (): void {
    this.readAt = this.context.clock.now()
    this.cached = this.list().filter(isUsable)
    this.outward = new Set(this.cached.filter(({ host }) => scopeOf(host) === 'private' || scopeOf(host) === 'global').map(({ host }) => familyOf(host)))
  }

  private list (): NetworkInterface[] {
    try {
      const listed = this.network.interfaces()
      this.everListed = true
      this.failure = undefined

      return listed
    } catch (error) {
      const isNews = this.failure == null
      const cause = this.failure = asError(error)

      if (isNews) {
        this.context.warn(new HostError(`cannot list the network interfaces (${cause.message}); going by ${this.everListed ? 'the last list' : 'the routes'} meanwhile`, { cause }))
      }

      return this.everListed ? this.cached : unlessThrown(() => this.inferFromRoutes()) ?? this.cached
    }
  }

  private inferFromRoutes (): NetworkInterface[] {
    return FAMILIES.flatMap(family => [LOOPBACK[family], FAR_AWAY[family]].flatMap(destination => {
      // a family that the host lacks has no sockets at all
      const host = family === 4 ? this.network.sourceFor?.(destination) : unlessThrown(() => this.network.sourceFor?.(destination))

      return host == null ? [] : { host, prefixLength: family === 4 ? 32 : 128, mtu: MIN_MTU }
    }))
  }
}
