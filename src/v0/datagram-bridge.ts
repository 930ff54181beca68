import { raceSignal } from 'race-signal'
import { invalid } from '../base/index.ts'
import { PeerUnreachableError } from '../endpoint/index.ts'
import { findNode } from '../lookup/runner.ts'
import { Dgram, MAX_DGRAM_SIZE, MAX_FRAGMENT_LENGTH, Ping, formatAddress, split } from '../wire/index.ts'
import { FragmentRuns } from './fragments.ts'
import type { V0Context } from './context.ts'
import type { V0Directory } from './directory.ts'
import type { DatagramInbox, V0Datagrams } from '../datagrams/internal.ts'
import type { Routing } from '../node-manager/internal.ts'
import type { Address, NodeId } from '../wire/index.ts'

/**
 * For how long after its last answer a peer is sent datagrams without being asked if it is still there
 */
const TRUST_PERIOD = 60_000

export interface DatagramBridgeComponents extends V0Context {
  routing: Routing
  peers: V0Directory
  inbox: DatagramInbox
}

/**
 * Datagrams to and from v0 nodes. Each call in progress counts against the queue of the datagrams service.
 */
export class DatagramBridge implements V0Datagrams {
  private readonly components: DatagramBridgeComponents
  private readonly fragments = new FragmentRuns()
  private readonly locating = new Map<NodeId, Promise<Address | undefined>>()

  /**
   * The last datagram in line for each peer: the fragments of two must not mingle
   */
  private readonly lines = new Map<NodeId, Promise<unknown>>()

  constructor (components: DatagramBridgeComponents) {
    const { endpoint: { rpc, clock }, peers, counters } = this.components = components

    rpc.receive(Dgram, (fragment, from) => {
      peers.vet(from, () => {
        const data = this.fragments.add(from.id, fragment, clock.now())

        if (data != null) {
          counters.datagrams_received++
          components.inbox.deliverV0(from.id, data)
        }
      })
    })
  }

  sizes (): Record<string, number> {
    return { incomplete: this.fragments.size, sending: this.locating.size + this.lines.size }
  }

  async send (peer: NodeId, data: Uint8Array, hints: Address[], signal?: AbortSignal): Promise<boolean> {
    const { endpoint, peers } = this.components

    if (peer === endpoint.id || peers.speaksExtensions(peer)) {
      return false
    }

    const location = this.locating.get(peer) ?? this.locate(peer, hints).finally(() => this.locating.delete(peer))
    this.locating.set(peer, location)

    const address = await raceSignal(location, signal)

    if (address == null) {
      return false
    }

    if (data.length > MAX_DGRAM_SIZE) {
      this.components.counters.over_limit++
      throw invalid('a datagram to a v0 node', `at most ${MAX_DGRAM_SIZE} bytes`, data)
    }

    const sent = Promise.resolve(this.lines.get(peer)).then(async () => this.transmit(peer, address, data, signal))
    const turn: Promise<unknown> = sent.catch(() => {}).then(() => this.lines.get(peer) === turn && this.lines.delete(peer))
    this.lines.set(peer, turn)
    await raceSignal(sent, signal)

    return true
  }

  private async transmit (id: NodeId, address: Address, data: Uint8Array, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted()
    this.components.signal.throwIfAborted()

    // reserved at once, so that no other packet of ours comes between them
    await Promise.all(split(data, MAX_FRAGMENT_LENGTH).map(async (data, index, { length: total }) => this.components.endpoint.rpc.send(Dgram, { id, address }, { total, index, data })))
    this.components.counters.datagrams_sent++
  }

  /**
   * Where the peer has just answered as a v0 node. Any other peer is left to the channels.
   */
  private async locate (peer: NodeId, hints: Address[]): Promise<Address | undefined> {
    const { endpoint, routing, peers } = this.components
    const known = peers.locationOf(peer)
    const addresses = known == null ? hints : [known.address, ...hints]
    const answered = (): boolean => peers.speaksExtensions(peer) || endpoint.clock.now() - (peers.locationOf(peer)?.answeredAt ?? -Infinity) < TRUST_PERIOD

    if (!answered()) {
      await Promise.any(addresses.map(async address => endpoint.rpc.request(Ping, { id: peer, address }, {}, { v0: true }))).catch(() => {})
    }

    if (!answered()) {
      await routing.whenJoined()
    }

    for (const family of routing.families()) {
      if (!answered()) {
        await routing.lookup(peer, { family, v0: true, ask: async (contact, options) => ({ ...await findNode(endpoint, contact, peer, family, options), done: answered() }) })
      }
    }

    if (known != null && !answered()) {
      throw new PeerUnreachableError('no-answer', `nothing came back from the v0 node at ${formatAddress(known.address)}`)
    }

    return peers.speaksExtensions(peer) ? undefined : peers.locationOf(peer)?.address
  }
}
