import { InvalidParametersError, setMaxListeners } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import { ListMap, UNWANTED, failuresOf, within } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { PeerUnreachableError } from '../errors.ts'
import type { Discoveries } from './discovery.ts'
import type { Address, NodeId } from '../../wire/index.ts'
import type { Carriers } from '../carrier/carriers.ts'
import type { Channel, ConnectOptions } from '../channel/interface.ts'
import type { ChannelTable } from '../channel/table.ts'
import type { Context } from '../context.ts'
import type { Gate } from '../guard/gate.ts'
import type { DialStep } from '../interface.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * How long a known address has to itself before we also ask the network
 */
const HEAD_START = 250

export interface DialerComponents {
  context: Context
  table: ChannelTable
  carriers: Carriers
  gate: Gate
  discoveries: Discoveries
  identify(address: Address, options: AbortOptions): Promise<NodeId>
}

function stepOf (error: unknown): DialStep | undefined {
  return error instanceof PeerUnreachableError ? error.step : undefined
}

/**
 * Gets a channel to a peer by the first route that answers
 */
export class Dialer {
  /**
   * The dials under way, by peer
   */
  readonly waiting = new ListMap<NodeId, (channel: Channel) => void>()
  private readonly components: DialerComponents

  constructor (components: DialerComponents) {
    this.components = components
    components.table.onPath.on(channel => { this.waiting.get(channel.peer)?.forEach(resolve => { resolve(channel) }) })
  }

  async connect (peer: NodeId, options: ConnectOptions = {}): Promise<Channel> {
    const { context, table } = this.components
    const unlessEnded = async <T>(work: Promise<T>): Promise<T> => raceSignal(raceSignal(work, context.signal), options.signal)
    context.signal.throwIfAborted()
    options.signal?.throwIfAborted()

    if (peer === context.id) {
      throw new InvalidParametersError('a node cannot connect to itself')
    }

    let working = table.working(peer)

    if (working?.lapsed === true) {
      // silence marks the path as lost, and then we look afresh
      await unlessEnded(working.ping().catch(() => {}))
      working = table.working(peer)
    }

    if (working != null) {
      return working
    }

    // the peer's own packets can open the channel too, and a relayed path comes long before its discovery ends
    const opened = Promise.withResolvers<Channel>()
    const settled = new AbortController()
    setMaxListeners(0, settled.signal)
    this.waiting.add(peer, opened.resolve)

    try {
      return await unlessEnded(Promise.race([opened.promise, this.findPath(peer, options, settled.signal)]))
    } catch (error) {
      context.log('the dial to %p failed: %e', peer, error)
      throw error
    } finally {
      this.waiting.remove(peer, resolve => resolve === opened.resolve)
      settled.abort(UNWANTED)
    }
  }

  /**
   * Tries the hints and then the path finders. If nothing answers, it rejects with the most telling reason.
   */
  private async findPath (peer: NodeId, { hints = [], discover = true }: ConnectOptions, signal: AbortSignal): Promise<Channel> {
    const { context, table, gate, discoveries } = this.components
    await gate.checkOutbound(peer)
    context.log('dialling %p, with %d known addresses', peer, hints.length)

    const byHint = failuresOf(hints.map(async hint => this.tryHint(peer, hint, signal)))
    const denial = hints.length === 0 ? undefined : (await within(context.clock, HEAD_START, byHint, signal))?.find(error => stepOf(error) === 'denied')
    signal.throwIfAborted()

    const [byDiscovery] = discover && denial == null && table.working(peer) == null ? await failuresOf([discoveries.of(peer).wait(signal)]) : []
    const hinted = table.working(peer) == null ? await byHint : []
    const channel = table.working(peer)

    if (channel == null) {
      throw denial ?? hinted.find(error => stepOf(error) !== 'no-answer') ?? (stepOf(byDiscovery) === 'offline' ? hinted[0] : undefined) ??
        byDiscovery ?? hinted[0] ?? new PeerUnreachableError('offline', 'there is no address for the peer')
    }

    return channel
  }

  private async tryHint (peer: NodeId, hint: Address, signal: AbortSignal): Promise<void> {
    const { context, table, carriers, identify } = this.components
    const route = carriers.routeTo(hint, peer)

    if (route == null) {
      throw new PeerUnreachableError('no-answer', `this node has no socket that can reach ${formatAddress(hint)}`)
    }

    const answered = table.tryCandidate(peer, route)

    // a node cannot read a handshake that is meant for another, so it stays silent
    if (await within(context.clock, HEAD_START, answered, signal) === undefined) {
      const other = await identify(hint, { signal }).catch(() => peer)

      if (other !== peer) {
        throw new PeerUnreachableError('wrong-peer', `the node at ${formatAddress(hint)} is ${other}, not ${peer}`)
      }
    }

    await answered

    if (table.working(peer) == null) {
      throw new PeerUnreachableError('no-answer', `nothing came back from ${formatAddress(hint)}`)
    }
  }
}
