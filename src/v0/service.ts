import { serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { datagramsOf, v0DatagramsRole } from '../datagrams/internal.ts'
import { endpointOf, vetterRole } from '../endpoint/internal.ts'
import { kademliaOf, unsignedValuesRole } from '../kademlia/internal.ts'
import { graphOf } from '../node-graph/internal.ts'
import { routingOf } from '../node-manager/internal.ts'
import { toPeerInfo } from '../wire/index.ts'
import { V0_LABELS } from './context.ts'
import { DatagramBridge } from './datagram-bridge.ts'
import { V0Directory } from './directory.ts'
import { V0RequestVetter } from './request-vetter.ts'
import { UnsignedStore } from './unsigned-store.ts'
import { ValueClient } from './value-client.ts'
import { ValueServer } from './value-server.ts'
import type { V0Bridge, V0BridgeComponents, V0BridgeInit } from './interface.ts'
import type { NodeId } from '../wire/index.ts'
import type { PeerInfo, Startable } from '@libp2p/interface'

export class V0BridgeService implements V0Bridge, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/v0-bridge'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/v0-bridge']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint', '@libp2p-tesseras/node-graph', '@libp2p-tesseras/node-manager']
  readonly #components: V0BridgeComponents
  private readonly options: Required<V0BridgeInit>
  private run?: { id: NodeId, peers: V0Directory }

  constructor (components: V0BridgeComponents, options: Required<V0BridgeInit>) {
    this.#components = components
    this.options = options
  }

  start (): void {
    const components = this.#components
    const endpoint = endpointOf(components)
    endpoint.requireUdp('v0')

    const routing = routingOf(components)
    const { table } = graphOf(components)
    const kademlia = kademliaOf(components)
    const inbox = datagramsOf(components)
    const counters = endpoint.stats.counters('v0', 'Values and datagrams that crossed the v0 bridge, and those refused', V0_LABELS)
    const peers = new V0Directory(endpoint, table, counters)
    const shared = { endpoint, routing, peers, counters, signal: endpoint.signal }
    const values = new UnsignedStore(this.options)
    const datagrams = inbox == null ? undefined : new DatagramBridge({ ...shared, inbox })

    this.run = { id: endpoint.id, peers }
    routing.admitV0()
    vetterRole.provide(components, new V0RequestVetter(peers))

    if (kademlia != null) {
      new ValueServer({ ...shared, values, kademlia }).listen()
      unsignedValuesRole.provide(components, new ValueClient({ ...shared, values, kademlia }))
    }

    if (datagrams != null) {
      v0DatagramsRole.provide(components, datagrams)
    }

    endpoint.stats.gauges('v0_bridge', 'What the v0 bridge holds', () => ({ values: values.size, bytes: values.bytes, ...peers.sizes(), ...datagrams?.sizes() }))
  }

  stop (): void {
    this.run = undefined
  }

  getPeers (): PeerInfo[] {
    return this.run?.peers.closest(this.run.id, Infinity).map(toPeerInfo) ?? []
  }
}
