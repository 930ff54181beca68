import { NotFoundError } from '@libp2p/interface'
import { sleep } from '../base/index.ts'
import { sha256 } from '../crypto/hash.ts'
import { idFromBytes, toNodeId, toPeerInfo } from '../wire/index.ts'
import type { RoutingRuntime } from './runtime.ts'
import type { PeerId, PeerInfo, PeerRouting, RoutingOptions } from '@libp2p/interface'

/**
 * The ms between two lookups of libp2p's random walk, which has no pause of its own
 */
const WALK_PAUSE = 1000

/**
 * libp2p's peer routing. Its main caller is the random walk, which circuit relay and autoNAT run for as long as they lack peers.
 */
export class PeerRouter implements PeerRouting {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/peer-routing'
  private readonly running: () => RoutingRuntime

  /**
   * A walk gives all its calls one signal, and passes on in an event each
   * peer that it gets. That tells its calls from the user's, which never wait.
   */
  private readonly yieldedTo = new WeakMap<PeerInfo, AbortSignal>()
  private readonly walks = new WeakSet<AbortSignal>()

  constructor (running: () => RoutingRuntime, randomWalk?: object) {
    this.running = running

    if (randomWalk instanceof EventTarget) {
      randomWalk.addEventListener('walk:peer', event => { this.handleWalk((event as CustomEvent<PeerInfo>).detail) })
    }
  }

  /**
   * libp2p dials what this returns. With the channel open already, no early packet goes to a NAT.
   */
  async findPeer (peer: PeerId, { signal, useNetwork }: RoutingOptions = {}): Promise<PeerInfo> {
    const { endpoint, directory, firstContact } = this.running()
    const id = toNodeId(peer)
    const known = endpoint.channels.get(id)?.path.address ?? directory.addressesOf(id).at(0)
    signal?.throwIfAborted()

    if (useNetwork === false) {
      if (known == null) {
        throw new NotFoundError(`no address of ${peer.toString()} is known, and useNetwork is false`)
      }

      return toPeerInfo({ id, address: known })
    }

    if (known == null) {
      await firstContact.waitAtStart(signal)
    }

    const { path } = await endpoint.channels.connect(id, { hints: directory.addressesOf(id), signal })

    return toPeerInfo({ id, address: path.address })
  }

  async * getClosestPeers (key: Uint8Array, { signal }: RoutingOptions = {}): AsyncGenerator<PeerInfo> {
    const runtime = this.running()
    const target = idFromBytes(sha256(key))

    if (signal != null && this.walks.has(signal)) {
      runtime.log.trace('libp2p\'s random walk waits %d ms for its next lookup', WALK_PAUSE)
      await this.pause(runtime, signal)
    }

    await runtime.finder.whenUsable({ signal })
    await runtime.firstContact.wait(signal)

    const { closest } = await runtime.routing.lookup(target, { signal })

    // a walk that gets no peer cannot be told from another caller
    if (closest.length === 0) {
      await this.pause(runtime, signal)
    }

    for (const peer of closest.map(toPeerInfo)) {
      if (signal != null) {
        this.yieldedTo.set(peer, signal)
      }

      yield peer
    }
  }

  private handleWalk (peer: PeerInfo): void {
    const signal = this.yieldedTo.get(peer)

    if (signal != null) {
      this.walks.add(signal)
    }
  }

  private async pause ({ endpoint, signal: stopped }: RoutingRuntime, signal?: AbortSignal): Promise<void> {
    await sleep(endpoint.clock, WALK_PAUSE, stopped, signal)
  }
}
