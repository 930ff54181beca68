import { readUint } from '../../base/bytes.ts'
import { Hook } from '../../base/hook.ts'
import { DATA_OVERHEAD, PacketKind } from '../../wire/channel.ts'
import { dropMessage } from '../context.ts'
import { PeerUnreachableError } from '../errors.ts'
import { PeerChannel } from './channel.ts'
import { FrameFragments } from './fragments.ts'
import { Initiator } from './handshake/initiator.ts'
import { Responder } from './handshake/responder.ts'
import { SessionTable } from './handshake/session-table.ts'
import { IDLE_TIMEOUT } from './holds.ts'
import type { ChannelHost } from './channel.ts'
import type { Established } from './handshake/initiator.ts'
import type { HandshakeKeys } from './handshake/keys.ts'
import type { Admission, ResponderHost } from './handshake/responder.ts'
import type { Route } from './interface.ts'
import type { Counters } from '../../base/stats.ts'
import type { Address } from '../../wire/address.ts'
import type { NodeId } from '../../wire/id.ts'
import type { Context } from '../context.ts'
import type { AmplificationLimit } from '../guard/amplification.ts'
import type { Gate } from '../guard/gate.ts'
import type { RateLimits } from '../guard/rate-limits.ts'
import type { RoundTrips } from '../rpc/round-trips.ts'
import type { V0Peers } from '../rpc/v0.ts'

/**
 * The peer may close an idle channel a little before we do
 */
const STALE_AFTER = IDLE_TIMEOUT - 20_000

export type FrameHandler = (frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean) => void

export interface ChannelTableComponents {
  readonly context: Context
  readonly keys: HandshakeKeys
  readonly gate: Gate
  readonly limits: RateLimits
  readonly amplification: AmplificationLimit
  readonly roundTrips: RoundTrips
  readonly maxChannels: number
  v0Peers(): V0Peers
}

/**
 * The open channels, one a peer, and the packets that open and feed them
 */
export class ChannelTable implements ChannelHost, ResponderHost {
  readonly context: Context
  readonly sessions: SessionTable
  readonly amplification: AmplificationLimit
  readonly fragments = new FrameFragments()
  readonly onPath = new Hook<[channel: PeerChannel]>()
  readonly onLost = new Hook<[channel: PeerChannel]>()
  readonly onClose = new Hook<[channel: PeerChannel]>()
  readonly onMoved = new Hook<[observed: Address]>()
  private readonly parts: ChannelTableComponents
  private readonly channels = new Map<NodeId, PeerChannel>()
  private readonly handlers = new Map<number, FrameHandler>()
  private readonly initiator: Initiator
  private readonly responder: Responder
  private readonly events: Counters<'opened' | 'closed' | 'path_changed' | 'path_lost' | 'rekeyed'>

  constructor (parts: ChannelTableComponents) {
    const { context, keys, roundTrips } = this.parts = parts
    this.context = context
    this.amplification = parts.amplification
    this.sessions = new SessionTable(context.random)
    this.initiator = new Initiator(context, keys, this.sessions, roundTrips, handshake => { this.established(handshake) })
    this.responder = new Responder(context, keys, this.sessions, this)
    this.events = context.stats.counters('channel_events', 'What happened to encrypted channels', ['opened', 'closed', 'path_changed', 'path_lost', 'rekeyed'])
    context.signal.addEventListener('abort', () => { this.initiator.cancel() })
  }

  get count (): number {
    return this.channels.size
  }

  get handshakes (): number {
    return this.initiator.count + this.responder.count
  }

  get (peer: NodeId): PeerChannel | undefined {
    return this.channels.get(peer)
  }

  /**
   * The channel to a peer, if we have reason to think that it delivers
   */
  working (peer: NodeId): PeerChannel | undefined {
    const channel = this.channels.get(peer)
    const stale = channel == null || channel.paths.lost || (!channel.held && this.context.clock.now() - channel.path.heardAt > STALE_AFTER)

    return stale ? undefined : channel
  }

  receive (code: number, handler: FrameHandler): void {
    this.handlers.set(code, handler)
  }

  /**
   * Tells whether the peer answered on this route. Rejects if either end refuses the channel.
   */
  async tryCandidate (peer: NodeId, route: Route): Promise<boolean> {
    const known = this.channels.has(peer)
    const contact = { id: peer, address: route.address }

    if (!known && !await this.parts.gate.allowsOutbound(peer, route.address)) {
      throw new PeerUnreachableError('denied', 'the connection gater refused the peer or its address')
    }

    if (!known && this.parts.v0Peers().has(contact)) {
      await this.parts.v0Peers().refuseChannel(contact)
    }

    this.context.signal.throwIfAborted()

    // only a handshake gets through to a peer that has restarted
    if (this.working(peer) == null && await this.initiator.initiate(peer, route, known)) {
      return true
    }

    return await this.working(peer)?.tryRoute(route) != null
  }

  handlePacket (packet: Uint8Array, route: Route): void {
    const { rejected, signal } = this.context

    if (packet[0] === PacketKind.data && packet.length >= DATA_OVERHEAD) {
      this.handleData(packet, route)
    } else if (packet[0] !== PacketKind.initiation && packet[0] !== PacketKind.response) {
      rejected.malformed++
    } else if (signal.aborted || (packet[0] === PacketKind.response && !this.initiator.expects(packet))) {
      rejected.unexpected++
    } else if (!this.parts.limits.admitCostly(route)) {
      rejected.rate_limited++
    } else {
      void this.handleHandshake(packet, route)
    }
  }

  closeAll (): void {
    this.responder.clear()

    // relayed channels go first, while the channels that carry them are still open
    for (const channel of [...this.channels.values()].sort((a, b) => a.path.rank - b.path.rank)) {
      channel.close(true)
    }
  }

  async admit (peer: NodeId, route: Route): Promise<Admission> {
    if (!this.channels.has(peer) && !await this.parts.gate.allowsInbound(peer, route.address)) {
      return { status: 'denied', resumes: false }
    }

    const resumes = this.channels.has(peer)
    const hasRoom = resumes || this.channels.size < this.parts.maxChannels || this.quietestUnheld() != null

    return { status: hasRoom ? 'accepted' : 'full', resumes }
  }

  established (handshake: Established): void {
    const { peer, session, route, initiator } = handshake
    const existing = this.channels.get(peer)

    if (existing != null) {
      // a stale path must not outrank the one that has just worked
      existing.paths.lost = this.working(peer) == null
      existing.addSession(handshake)
      return
    }

    if (this.channels.size >= this.parts.maxChannels) {
      this.quietestUnheld()?.close(true)
    }

    if (this.channels.size >= this.parts.maxChannels || this.context.signal.aborted) {
      this.context.rejected.overloaded++
      this.sessions.free(session.localIndex)
      return
    }

    const channel = new PeerChannel(this, handshake)
    this.channels.set(peer, channel)
    this.events.opened++
    this.announce(channel)

    if (initiator) {
      // the responder trusts the handshake only once a packet has used its keys
      void channel.tryRoute(route)
    }
  }

  deliver (code: number, frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean): void {
    const handler = this.handlers.get(code)

    if (handler == null) {
      this.context.rejected.unknown_type++
    }

    handler?.(frame, channel, route, proven)
  }

  rekey (channel: PeerChannel): void {
    if (!this.context.signal.aborted) {
      this.initiator.initiate(channel.peer, channel.path.route, true)
        .then(done => { this.events.rekeyed += Number(done) })
        .catch((error: unknown) => { this.context.log('could not rekey with %s - %e', channel.peer, error) })
    }
  }

  pathChanged (channel: PeerChannel): void {
    this.events.path_changed++
    this.announce(channel)
  }

  pathLost (channel: PeerChannel): void {
    this.events.path_lost++
    this.onLost.emit(channel)
  }

  moved (observed: Address): void {
    this.onMoved.emit(observed)
  }

  closed (channel: PeerChannel): void {
    this.channels.delete(channel.peer)
    this.events.closed++
    this.onClose.emit(channel)
  }

  private announce (channel: PeerChannel): void {
    this.initiator.cancel(channel.peer)
    this.onPath.emit(channel)
  }

  /**
   * A channel that carries requests, or a client's relayed traffic, is busy without being held
   */
  private quietestUnheld (): PeerChannel | undefined {
    let quietest: PeerChannel | undefined

    for (const channel of this.channels.values()) {
      if (!channel.held && channel.path.heardAt < (quietest?.path.heardAt ?? Infinity)) {
        quietest = channel
      }
    }

    return quietest
  }

  private handleData (packet: Uint8Array, route: Route): void {
    const session = this.sessions.get(readUint(packet, 1, 4))
    const plaintext = session?.open(packet)

    if (session == null || plaintext == null) {
      this.context.rejected[session == null ? 'unknown_session' : 'undecryptable']++
      return
    }

    try {
      session.receiver?.receive(plaintext, route, session)
    } catch (error) {
      dropMessage(this.context, error)
    }
  }

  private async handleHandshake (packet: Uint8Array, route: Route): Promise<void> {
    try {
      if (packet[0] === PacketKind.response) {
        this.initiator.handleResponse(packet)
      } else {
        await this.responder.handleInitiation(packet, route)
      }
    } catch (error) {
      this.context.rejected.bad_handshake++
      this.context.log.trace('dropped a handshake - %e', error)
    }
  }
}
