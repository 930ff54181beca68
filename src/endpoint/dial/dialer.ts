import { InvalidParametersError, setMaxListeners } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { sleep, within } from '../../base/async.ts'
import { CapacityError } from '../../base/errors.ts'
import { jitter } from '../../base/random.ts'
import { formatAddress } from '../../wire/address.ts'
import { PeerUnreachableError } from '../errors.ts'
import { PathDiscovery } from './discovery.ts'
import type { Subscribable } from '../../base/hook.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { UdpCarrier } from '../carrier/udp/carrier.ts'
import type { PeerChannel } from '../channel/channel.ts'
import type { Channel, Channels, ConnectOptions, PathFinder, Route } from '../channel/interface.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Context } from '../context.ts'
import type { Gate } from '../guard/gate.ts'

/**
 * How long a known address has to itself before we also ask the network
 */
const HEAD_START = 250
const MAX_SEARCHES = 1024

const REPAIR_DELAY = { first: 500, max: 8_000 }
const UPGRADE_DELAY = { first: 8_000, max: 10 * 60_000 }

export interface DialerComponents {
  readonly context: Context
  readonly table: ChannelTable
  readonly sockets: UdpCarrier
  readonly gate: Gate
  identify(address: Address, options: { signal: AbortSignal }): Promise<NodeId>
}

/**
 * Gets a channel to a peer by the first route that answers, and afterwards
 * keeps looking whenever a held channel's path is lost or only relayed
 */
export class Dialer implements Channels {
  readonly onPath: Subscribable<[channel: Channel]>
  readonly onLost: Subscribable<[channel: Channel]>
  readonly onClose: Subscribable<[channel: Channel]>
  readonly onMoved: Subscribable<[observed: Address]>
  private readonly parts: DialerComponents
  private readonly table: ChannelTable
  private finders: PathFinder[] = []
  private readonly searches = new Map<NodeId, PathDiscovery>()
  private readonly waiting = new Map<NodeId, Set<(channel: Channel) => void>>()
  private readonly upkeep = new Map<NodeId, AbortController>()

  constructor (parts: DialerComponents) {
    const { table, context } = this.parts = parts
    this.table = table
    this.onPath = table.onPath
    this.onLost = table.onLost
    this.onClose = table.onClose
    this.onMoved = table.onMoved

    table.onPath.on(channel => {
      this.waiting.get(channel.peer)?.forEach(resolve => { resolve(channel) })
      this.review(channel)
    })
    table.onLost.on(channel => { this.review(channel) })
    table.onClose.on(channel => { this.review(channel) })
    context.signal.addEventListener('abort', () => {
      [...this.searches.values(), ...this.upkeep.values()].forEach(task => { task.abort() })
    })
  }

  get searching (): number {
    return this.searches.size
  }

  get (peer: NodeId): Channel | undefined {
    return this.table.get(peer)
  }

  receive (code: number, handler: (frame: Uint8Array, channel: Channel) => void): void {
    this.table.receive(code, handler)
  }

  addPathFinder (finder: PathFinder): void {
    this.finders = [...this.finders, finder].sort((a, b) => a.order - b.order)
  }

  async tryCandidate (peer: NodeId, route: Route): Promise<boolean> {
    return this.table.tryCandidate(peer, route).catch(() => false)
  }

  handlePacket (packet: Uint8Array, route: Route): void {
    this.table.handlePacket(packet, route)
  }

  async connect (peer: NodeId, { hints = [], discover = true, signal }: ConnectOptions = {}): Promise<Channel> {
    const { context } = this.parts
    context.signal.throwIfAborted()
    signal?.throwIfAborted()

    if (peer === context.id) {
      throw new InvalidParametersError('a node cannot connect to itself')
    }

    let working = this.table.working(peer)

    if (working?.lapsed === true) {
      // silence marks the path as lost, and then we look afresh
      await raceSignal(raceSignal(working.ping().catch(() => {}), context.signal), signal)
      working = this.table.working(peer)
    }

    if (working != null) {
      return working
    }

    const opened = Promise.withResolvers<Channel>()
    const settled = new AbortController()
    const waiting = this.waiting.get(peer) ?? new Set()
    setMaxListeners(0, settled.signal)
    this.waiting.set(peer, waiting.add(opened.resolve))

    // a stale channel can come back to life with no change of path to announce it
    const conclude = (error: unknown): void => {
      const revived = this.table.working(peer)

      if (revived == null) {
        opened.reject(error)
      } else {
        opened.resolve(revived)
      }
    }

    this.findPath(peer, hints, discover, settled.signal).then(conclude, conclude)

    try {
      return await raceSignal(raceSignal(opened.promise, context.signal), signal)
    } finally {
      waiting.delete(opened.resolve)

      if (waiting.size === 0) {
        this.waiting.delete(peer)
      }

      settled.abort(SETTLED)
    }
  }

  /**
   * Tries all that there is to try, and returns the most telling reason for failure
   */
  private async findPath (peer: NodeId, hints: Address[], discover: boolean, signal: AbortSignal): Promise<Error> {
    const { context, gate } = this.parts

    if (!await gate.allowsOutbound(peer)) {
      return new PeerUnreachableError('denied', 'the connection gater refused the peer, or it is banned')
    }

    const byHint = Promise.all(hints.map(async hint => this.tryHint(peer, hint, signal)))

    if (hints.length > 0) {
      const refusal = (await within(context.clock, HEAD_START, byHint, signal))?.find(error => stepOf(error) === 'denied')

      if (refusal != null) {
        return refusal
      }
    }

    const bySearch = discover ? await this.discovery(peer, signal) : new PeerUnreachableError('offline', 'there is no address for the peer')
    const hinted = await byHint

    return hinted.find(error => stepOf(error) !== 'no-answer') ?? (stepOf(bySearch) === 'offline' ? hinted[0] : undefined) ?? bySearch
  }

  private async tryHint (peer: NodeId, hint: Address, signal: AbortSignal): Promise<Error> {
    const { context, sockets } = this.parts
    const route = sockets.routeTo(hint)

    if (route == null) {
      return new PeerUnreachableError('no-answer', `this node has no socket that can reach ${formatAddress(hint)}`)
    }

    try {
      const tryCandidate = this.table.tryCandidate(peer, route)

      // a node cannot read a handshake that is meant for another, so it stays silent
      if (await within(context.clock, HEAD_START, tryCandidate, signal) === undefined) {
        const other = await this.parts.identify(hint, { signal }).catch(() => peer)

        if (other !== peer) {
          return new PeerUnreachableError('wrong-peer', `the node at ${formatAddress(hint)} is ${other}, not ${peer}`)
        }
      }

      await tryCandidate

      return new PeerUnreachableError('no-answer', `nothing came back from ${formatAddress(hint)}`)
    } catch (error) {
      return error as Error
    }
  }

  /**
   * Joins the search for a peer. When its last waiter leaves it ends, unless it still has a relayed path to improve.
   */
  private async discovery (peer: NodeId, signal: AbortSignal): Promise<Error> {
    signal.throwIfAborted()

    const discovery = this.searches.get(peer) ?? this.startSearch(peer)
    discovery.waiters++

    try {
      return await raceSignal(discovery.finished, signal)
    } finally {
      if (--discovery.waiters === 0 && !discovery.connected) {
        this.endSearch(discovery)
      }
    }
  }

  private startSearch (peer: NodeId): PathDiscovery {
    if (this.searches.size >= MAX_SEARCHES) {
      throw new CapacityError(`${MAX_SEARCHES} peers are already being looked for`)
    }

    const discovery = new PathDiscovery(peer, this.table, this.parts.sockets, this.finders)
    setMaxListeners(0, discovery.signal)
    this.searches.set(peer, discovery)
    void discovery.finished.then(() => { this.endSearch(discovery) })

    return discovery
  }

  private endSearch (discovery: PathDiscovery): void {
    discovery.abort()

    if (this.searches.get(discovery.peer) === discovery) {
      this.searches.delete(discovery.peer)
    }
  }

  /**
   * Fits the background work for a channel to the state of its path
   */
  private review (channel: PeerChannel): void {
    const { peer, closed, path, paths: { lost } } = channel
    const discovery = this.searches.get(peer)
    const ideal = !closed && !lost && !path.relayed

    this.upkeep.get(peer)?.abort(SETTLED)
    this.upkeep.delete(peer)

    if (discovery != null && (ideal || ((closed || lost) && !this.waiting.has(peer)))) {
      this.endSearch(discovery)
    }

    if (closed || ideal || this.parts.context.signal.aborted) {
      return
    }

    const controller = new AbortController()
    this.upkeep.set(peer, controller)
    ;(lost ? this.repair(channel, controller.signal) : this.upgrade(channel, controller.signal)).catch((error: unknown) => {
      if (!controller.signal.aborted) {
        this.parts.context.log('gave up on the path to %s - %e', peer, error)
        channel.close(true)
      }
    })
  }

  private async repair (channel: PeerChannel, signal: AbortSignal): Promise<void> {
    const { clock, random } = this.parts.context

    for (let delay = REPAIR_DELAY.first; channel.held; delay = Math.min(2 * delay, REPAIR_DELAY.max)) {
      const { wantsRepair } = channel
      await raceSignal(Promise.allSettled([this.tryCandidate(channel.peer, channel.path.route), wantsRepair && this.discovery(channel.peer, signal)]), signal)

      if (!wantsRepair) {
        break
      }

      await sleep(clock, jitter(random, delay), signal)
    }

    signal.throwIfAborted()
    channel.close(false)
  }

  private async upgrade (channel: PeerChannel, signal: AbortSignal): Promise<void> {
    const { clock, random } = this.parts.context

    for (let delay = UPGRADE_DELAY.first; ; delay = Math.min(2 * delay, UPGRADE_DELAY.max)) {
      await sleep(clock, jitter(random, delay), signal)

      if (channel.wantsRepair) {
        await Promise.allSettled([this.discovery(channel.peer, signal)])
      }
    }
  }
}

/**
 * One reason for all our own aborts, since making an error costs a stack trace
 */
const SETTLED = new Error('no longer needed')

function stepOf (error: Error): string | undefined {
  return error instanceof PeerUnreachableError ? error.step : undefined
}
