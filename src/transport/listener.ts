import { isIP } from '@chainsafe/is-ip'
import { TypedEventEmitter } from '@libp2p/interface'
import { invalid } from '../base/index.ts'
import { parseAddress, toMultiaddr } from '../wire/index.ts'
import type { Circuits } from './circuits.ts'
import type { Endpoint } from '../endpoint/internal.ts'
import type { Address } from '../wire/index.ts'
import type { Listener, ListenerEvents } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * Shows libp2p one of the endpoint's sockets. The socket outlives the listener,
 * because libp2p closes listeners while connections are still saying goodbye.
 */
export class UDPListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  private readonly endpoint: Endpoint
  private readonly circuits: Circuits
  private bound?: Address

  constructor (endpoint: Endpoint, circuits: Circuits) {
    super()
    this.endpoint = endpoint
    this.circuits = circuits
  }

  async listen (address: Multiaddr): Promise<void> {
    // the relay's transport then has a listener of its own, and this one stays empty
    if (this.circuits.canListen(address)) {
      return this.circuits.listen(address)
    }

    const { host, port } = parseAddress(address, 'a listen address')

    if (!isIP(host)) {
      throw invalid('a listen address', 'an IP address, not a DNS name', address.toString())
    }

    this.bound = await this.endpoint.listen({ host, port })
    this.safeDispatchEvent('listening')
  }

  getAddrs (): Multiaddr[] {
    return this.bound == null ? [] : this.endpoint.localAddresses(this.bound).map(address => toMultiaddr(address))
  }

  updateAnnounceAddrs (): void {}

  async close (): Promise<void> {
    this.bound = undefined

    // libp2p walks its list of listeners as it closes them, and this event edits that list
    await Promise.resolve()
    this.safeDispatchEvent('close')
  }
}
