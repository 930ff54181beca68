import { FAMILIES, familyOf, ipOf, isPlainUdp, scopeOf, toMultiaddr } from '../wire/index.ts'
import type { NatState } from './interface.ts'
import type { Endpoint, Log } from '../endpoint/internal.ts'
import type { Address, Family } from '../wire/index.ts'
import type { Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager, NodeAddress } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * Longer than the time between surveys, each of which confirms the address again
 */
const LIFETIME = 60 * 60_000

/**
 * libp2p tells in these that identify has observed an address, and that autoNAT has confirmed one
 */
const ADDRESS_EVENTS = ['peer:identify', 'self:peer:update'] as const

export interface AnnouncerComponents {
  endpoint: Endpoint
  events: TypedEventTarget<Libp2pEvents>
  log: Log
  addressManager: Pick<AddressManager, 'confirmObservedAddr' | 'getAddressesWithMetadata'> & {
    /**
     * autoNAT leaves the address alone for `ttl`
     */
    removeObservedAddr(address: Multiaddr, options?: { ttl: number }): void
  }
  finding(family: Family): { state: NatState, outside?: Address }
}

/**
 * Keeps our public UDP addresses in libp2p's address manager, but only where strangers get in.
 * That is what a confirmed address means to stock services: kad-dht, for one, turns server on it.
 */
export class Announcer {
  private readonly components: AnnouncerComponents
  private outside: Multiaddr[] = []

  constructor (components: AnnouncerComponents) {
    const { events, endpoint: { signal, monitor } } = this.components = components
    const withdraw = (): void => { this.withdrawClosed() }

    monitor.onChange.on(() => { this.update() }, signal)

    for (const name of ADDRESS_EVENTS) {
      events.addEventListener(name, withdraw)
      signal.addEventListener('abort', () => { events.removeEventListener(name, withdraw) })
    }
  }

  update (): void {
    const { endpoint, finding } = this.components
    const open = FAMILIES.filter(family => endpoint.udp.listens(family) && !this.isClosed(family))
    const local = endpoint.localAddresses()

    // libp2p hides a public listen address until it is confirmed, and a first node has nobody to confirm it
    const listening = local.filter(({ host }) => scopeOf(host) === 'global' && open.includes(familyOf(host))).map(address => toMultiaddr(address))
    const outside = open.flatMap(family => finding(family).outside ?? []).map(address => toMultiaddr(address))

    this.replaceOutside(outside.filter(address => !local.some(own => toMultiaddr(own).equals(address))))
    this.withdrawClosed()
    listening.forEach(address => { this.confirm(address, 'transport') })
    this.outside.forEach(address => { this.confirm(address, 'observed') })
  }

  stop (): void {
    this.replaceOutside([])
  }

  /**
   * A family that nobody has tested is taken to be like the other: one router or firewall usually guards both
   */
  private isClosed (family: Family): boolean {
    const state = [family, ...FAMILIES].map(each => this.components.finding(each).state).find(state => state !== 'unknown')

    return state != null && state !== 'global'
  }

  private replaceOutside (addresses: Multiaddr[]): void {
    this.outside.filter(old => !addresses.some(address => address.equals(old))).forEach(old => { this.components.addressManager.removeObservedAddr(old) })
    this.outside = addresses
  }

  /**
   * This overrules autoNAT, whose dial back is by ID and so gets through any NAT
   */
  private withdrawClosed (): void {
    const { addressManager, log } = this.components

    for (const { multiaddr, type, verified } of addressManager.getAddressesWithMetadata()) {
      const host = isPlainUdp(multiaddr) && (type === 'observed' || (type === 'transport' && verified)) ? ipOf(multiaddr) : undefined

      if (host != null && scopeOf(host) === 'global' && this.isClosed(familyOf(host))) {
        log('libp2p is not to announce %s, since strangers do not get in there', multiaddr.toString())
        addressManager.removeObservedAddr(multiaddr, { ttl: LIFETIME })
      }
    }
  }

  /**
   * libp2p confirms, along with an address, every mapping to the same IP. We have tested none of those.
   */
  private confirm (address: Multiaddr, type: NodeAddress['type']): void {
    const { addressManager, endpoint: { clock } } = this.components
    const mappings = (): NodeAddress[] => addressManager.getAddressesWithMetadata().filter(({ type, multiaddr }) => type.endsWith('-mapping') && !isPlainUdp(multiaddr))
    const untested = mappings().filter(({ verified }) => !verified)

    addressManager.confirmObservedAddr(address, { type, ttl: LIFETIME })

    for (const { multiaddr, expires } of untested) {
      if (mappings().some(mapping => mapping.verified && mapping.multiaddr.equals(multiaddr))) {
        addressManager.removeObservedAddr(multiaddr, { ttl: Math.max(0, expires - clock.date()) })
      }
    }
  }
}
