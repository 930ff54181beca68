import { CODE_P2P, CODE_P2P_CIRCUIT, multiaddr } from '@multiformats/multiaddr'
import { isPlainUdp } from '../wire/index.ts'
import type { UDPComponents } from './interface.ts'
import type { Connection, DialTransportOptions } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

interface Circuit {
  relay: Multiaddr

  /**
   * The whole address, from the relay's ID on
   */
  byId: Multiaddr
}

function circuitOf (address: Multiaddr): Circuit | undefined {
  const components = address.getComponents()

  if (components[2]?.code !== CODE_P2P || components[3]?.code !== CODE_P2P_CIRCUIT) {
    return undefined
  }

  const relay = multiaddr(components.slice(0, 3))

  return isPlainUdp(relay) ? { relay, byId: multiaddr(components.slice(2)) } : undefined
}

/**
 * Addresses that lead through a libp2p circuit relay at a UDP address. The relay's transport does not know
 * such a prefix, but does take a relay's ID alone. So we connect to the relay, and hand it the rest.
 */
export class Circuits {
  readonly #components: UDPComponents

  constructor (components: UDPComponents) {
    this.#components = components
  }

  canDial (address: Multiaddr): boolean {
    const circuit = circuitOf(address)

    return circuit != null && this.managers.transportManager.dialTransportForMultiaddr(circuit.byId) != null
  }

  canListen (address: Multiaddr): boolean {
    const circuit = circuitOf(address)

    return circuit != null && this.managers.transportManager.listenTransportForMultiaddr(circuit.byId) != null
  }

  async dial (address: Multiaddr, options: DialTransportOptions): Promise<Connection> {
    return this.managers.transportManager.dial(await this.connect(address, options.signal), options)
  }

  async listen (address: Multiaddr): Promise<void> {
    await this.managers.transportManager.listen([await this.connect(address)])
  }

  private get managers (): Required<UDPComponents> {
    return this.#components as Required<UDPComponents>
  }

  private async connect (address: Multiaddr, signal?: AbortSignal): Promise<Multiaddr> {
    const { relay, byId } = circuitOf(address) as Circuit
    await this.managers.connectionManager.openConnection(relay, { signal })

    return byId
  }
}
