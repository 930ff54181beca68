import { serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { implementation, optionalComponent } from '../base/components.ts'
import { DatagramService } from '../datagrams/service.ts'
import { EndpointService } from '../endpoint/service.ts'
import { KademliaService } from '../kademlia/service.ts'
import { NodeGraphService } from '../node-graph/service.ts'
import { NodeManagerService } from '../node-manager/service.ts'
import { toPeerId } from '../wire/id.ts'
import { toMultiaddr } from '../wire/multiaddr.ts'
import { v0Counters } from './context.ts'
import { DatagramBridge } from './datagram-bridge.ts'
import { Peers } from './peers.ts'
import { UnsignedStore } from './unsigned-store.ts'
import { ValueClient } from './value-client.ts'
import { ValueServer } from './value-server.ts'
import type { Parts } from './context.ts'
import type { V0Bridge, V0BridgeComponents, V0BridgeInit } from './interface.ts'
import type { PeerInfo, Startable } from '@libp2p/interface'

export class V0BridgeService implements V0Bridge, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/v0-bridge'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/v0-bridge']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-graph', '@libp2p-tesseras/node-manager']
  private readonly components: V0BridgeComponents
  private readonly options: Required<V0BridgeInit>
  private run?: Parts

  constructor (components: V0BridgeComponents, options: Required<V0BridgeInit>) {
    this.components = components
    this.options = options
  }

  start (): void {
    const { components } = this
    const endpoint = implementation(components.udpEndpoint, EndpointService, 'udpEndpoint')
    const { routing } = implementation(components.nodeManager, NodeManagerService, 'nodeManager')
    const { table } = implementation(components.nodeGraph, NodeGraphService, 'nodeGraph')
    const counters = v0Counters(endpoint.stats)
    const peers = new Peers(endpoint, table, counters)
    const parts = this.run = { endpoint, routing, peers, counters, signal: endpoint.signal }
    const values = new UnsignedStore(this.options)

    routing.admitV0()
    endpoint.rpc.proveV0With(async from => peers.prove(from))
    this.bridgeValues(parts, values)

    const datagrams = this.bridgeDatagrams(parts)

    endpoint.stats.gauges('v0_bridge', 'What the v0 bridge holds', () => ({ values: values.size, bytes: values.bytes, ...peers.sizes(), ...datagrams?.sizes() }))
  }

  stop (): void {
    this.run = undefined
  }

  getPeers (): PeerInfo[] {
    return this.run?.peers.closest(this.run.endpoint.id, Infinity).map(({ id, address }) => ({ id: toPeerId(id), multiaddrs: [toMultiaddr(address)] })) ?? []
  }

  private bridgeValues (parts: Parts, values: UnsignedStore): void {
    const service = optionalComponent(this.components, 'kademlia')

    if (service != null) {
      const kademlia = implementation(service, KademliaService, 'kademlia')

      new ValueServer(parts, values, async key => kademlia.heldValues(key)).listen()
      kademlia.legacy = new ValueClient(parts, values, warning => kademlia.safeDispatchEvent('warning', { detail: warning }))
    }
  }

  private bridgeDatagrams (parts: Parts): DatagramBridge | undefined {
    const service = optionalComponent(this.components, 'datagrams')

    if (service != null) {
      const datagrams = implementation(service, DatagramService, 'datagrams')
      const bridge = new DatagramBridge(parts, (from, data) => datagrams.safeDispatchEvent('datagram', { detail: { from: toPeerId(from), data, v0: true } }))
      datagrams.legacy = bridge

      return bridge
    }
  }
}
