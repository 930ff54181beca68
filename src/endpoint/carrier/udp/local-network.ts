import { BASE_PACKET_SIZE, familyOf, hostToBytes, scopeOf } from '../../../wire/index.ts'
import type { Clock } from '../../../base/index.ts'
import type { Network, NetworkInterface } from '../../../platform/interface.ts'
import type { Family } from '../../../wire/index.ts'

const CACHE_LIFETIME = 5_000
const IP_AND_UDP_HEADERS: Record<Family, number> = { 4: 28, 6: 48 }
const MAX_IP_PACKET = 65_535

/**
 * Node cannot forbid IP fragments, so a larger probe could pass in pieces and prove nothing
 */
const MAX_MTU_OFF_HOST = 1500

function isOnLink ({ host: own, prefixLength }: NetworkInterface, host: string): boolean {
  const theirs = hostToBytes(host)

  return hostToBytes(own).every((byte, i) => (byte ^ theirs[i]) >> Math.min(8, Math.max(0, 8 * (i + 1) - prefixLength)) === 0)
}

/**
 * What this host's interfaces say about where we can send
 */
export class LocalNetwork {
  private readonly network: Network
  private readonly clock: Clock
  private cached: NetworkInterface[] = []
  private readAt = -Infinity
  private outward = new Set<Family>()

  constructor (network: Network, clock: Clock) {
    this.network = network
    this.clock = clock
  }

  /**
   * Link-local addresses are left out: they mean nothing without a zone
   */
  interfaces (family: Family): NetworkInterface[] {
    this.refresh()

    return this.cached.filter(({ host }) => familyOf(host) === family)
  }

  owns (host: string): boolean {
    this.refresh()

    return scopeOf(host) === 'loopback' || this.cached.some(own => own.host === host)
  }

  /**
   * False only if the other family leads off this host and this one does not
   */
  leadsOut (family: Family): boolean {
    this.refresh()

    return this.outward.size === 0 || this.outward.has(family)
  }

  maxPacketSize (host: string): number {
    const family = familyOf(host)
    const onHost = this.owns(host)
    const links = this.interfaces(family).filter(link => (scopeOf(link.host) === 'loopback') === onHost)
    const onLink = links.filter(link => isOnLink(link, host))

    // without the routing table, any link may be the way out
    const mtu = Math.min(onHost ? MAX_IP_PACKET : MAX_MTU_OFF_HOST, ...(onLink.length > 0 ? onLink : links).map(link => link.mtu))

    return Math.max(BASE_PACKET_SIZE, mtu - IP_AND_UDP_HEADERS[family])
  }

  /**
   * This host's addresses, read afresh
   */
  readHosts (): string[] {
    this.read()

    return this.cached.map(({ host }) => host)
  }

  private refresh (): void {
    if (this.clock.now() - this.readAt >= CACHE_LIFETIME) {
      this.read()
    }
  }

  private read (): void {
    this.readAt = this.clock.now()
    this.cached = this.network.interfaces().filter(({ host }) => scopeOf(host) !== 'link-local')
    this.outward = new Set(this.cached.filter(({ host }) => scopeOf(host) !== 'loopback').map(({ host }) => familyOf(host)))
  }
}
