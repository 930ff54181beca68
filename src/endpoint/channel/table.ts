import { Hook, readUint } from '../../base/index.ts'
import { DATA_OVERHEAD, PacketKind, familyOf } from '../../wire/index.ts'
import { drop, dropMessage } from '../context.ts'
import { CapWarning } from '../guard/cap-warning.ts'
import { PeerChannel } from './channel.ts'
import { EvictionOrder } from './eviction.ts'
import { FrameFragments } from './fragments.ts'
import { Initiator } from './handshake/initiator.ts'
import { Responder } from './handshake/responder.ts'
import { SessionTable } from './handshake/session-table.ts'
import { IDLE_TIMEOUT, KEEP_ALIVE } from './holds.ts'
import type { ChannelHost } from './channel.ts'
import type { Established } from './handshake/initiator.ts'
import type { HandshakeKeys } from './handshake/keys.ts'
import type { Admission, ResponderHost } from './handshake/responder.ts'
import type { PathInfo } from './interface.ts'
import type { Counters } from '../../base/index.ts'
import type { Address, Family, NodeId } from '../../wire/index.ts'
import type { Route } from '../carrier/interface.ts'
import type { Context } from '../context.ts'
import type { AmplificationLimit } from '../guard/amplification.ts'
import type { Gate } from '../guard/gate.ts'
import type { RateLimits } from '../guard/rate-limits.ts'
import type { RoundTrips } from '../round-trips.ts'

/**
 * The peer may close an idle channel a little before we do
 */
const STALE_AFTER = IDLE_TIMEOUT - 20_000

/**
 * Between two confined nodes: the proxy of each
 */
const MAX_RELAYS = 2

export type FrameHandler = (frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean) => void

export interface ChannelTableComponents {
  context: Context
  keys: HandshakeKeys
  gate: Gate
  limits: RateLimits
  amplification: AmplificationLimit
  roundTrips: RoundTrips
  maxChannels: number
}

/**
 * The open channels, one a peer, and the packets that open and feed them
 */
export class ChannelTable implements ChannelHost, ResponderHost {
  readonly context: Context
  readonly sessions: SessionTable
  readonly amplification: AmplificationLimit
  readonly roundTrips: RoundTrips
  readonly fragments = new FrameFragments()
  readonly onPath = new Hook<[channel: PeerChannel]>()
  readonly onLost = new Hook<[channel: PeerChannel]>()
  readonly onClose = new Hook<[channel: PeerChannel]>()
  readonly onMoved = new Hook<[observed: Address]>()
  invite: ResponderHost['invite'] = () => undefined
  private readonly components: ChannelTableComponents
  private readonly channels = new Map<NodeId, PeerChannel>()
  private readonly eviction = new EvictionOrder()
  private readonly capWarning: CapWarning
  private readonly handlers = new Map<number, FrameHandler>()
  private readonly keepAlives: Record<Family, number> = { 4: KEEP_ALIVE, 6: KEEP_ALIVE }
  private readonly initiator: Initiator
  private readonly responder: Responder
  private readonly events: Counters<'opened' | 'closed' | 'path_changed' | 'path_lost' | 'rekeyed'>

  constructor (components: ChannelTableComponents) {
    const { context, keys, roundTrips } = this.components = components
    this.context = context
    this.amplification = components.amplification
    this.roundTrips = roundTrips
    this.sessions = new SessionTable(context.random)
    this.initiator = new Initiator(context, keys, this.sessions, roundTrips, handshake => { this.established(handshake) })
    this.responder = new Responder(context, keys, this.sessions, this, components.maxChannels)
    this.capWarning = new CapWarning(context, 'udpEndpoint.maxChannels', components.maxChannels)
    this.events = context.stats.counters('channel_events', 'What happened to encrypted channels', ['opened', 'closed', 'path_changed', 'path_lost', 'rekeyed'])
    context.signal.addEventListener('abort', () => { this.initiator.cancel() })
  }

  get count (): number {
    return this.channels.size
  }

  get handshakes (): number {
    return this.initiator.count + this.responder.count
  }

  all (): PeerChannel[] {
    return [...this.channels.values()]
  }

  get (peer: NodeId): PeerChannel | undefined {
    return this.channels.get(peer)
  }

  /**
   * The channel to a peer, if we have reason to think that it delivers
   */
  working (peer: NodeId): PeerChannel | undefined {
    const channel = this.channels.get(peer)
    const stale = channel == null || channel.paths.lost || (!channel.holds.held && this.context.clock.now() - channel.path.heardAt > STALE_AFTER)

    return stale ? undefined : channel
  }

  setKeepAlive (family: Family, interval: number): void {
    this.keepAlives[family] = interval
    this.channels.forEach(channel => { channel.schedule() })
  }

  /**
   * What we know of our NAT is about UDP, and proxies of HTTP end a silent connection within a minute
   */
  keepAliveOn (path: PathInfo): number {
    const { kind, address } = this.firstHop(path)

    return kind === 'web' ? KEEP_ALIVE : this.keepAlives[familyOf(address.host)]
  }

  /**
   * The path by which a path's packets leave this host: that to the proxy, if it is relayed
   */
  firstHop (path: PathInfo, hops = MAX_RELAYS): PathInfo {
    const next = path.via == null || hops === 0 ? undefined : this.channels.get(path.via)?.path

    return next == null ? path : this.firstHop(next, hops - 1)
  }

  receive (code: number, handler: FrameHandler): void {
    this.handlers.set(code, handler)
  }

  /**
   * Tells whether the peer answered on this route. Rejects if either end refuses the channel.
   */
  async tryCandidate (peer: NodeId, route: Route): Promise<boolean> {
    const known = this.channels.has(peer)

    if (!known) {
      await this.components.gate.checkOutbound(peer, route.address)
    }

    this.context.signal.throwIfAborted()

    // only a handshake gets through to a peer that has restarted
    if (this.working(peer) == null && await this.initiator.initiate(peer, route, known)) {
      return true
    }

    return await this.working(peer)?.validator.validate(route) != null
  }

  handlePacket (packet: Uint8Array, route: Route): void {
    const { context } = this

    if (packet[0] === PacketKind.data && packet.length >= DATA_OVERHEAD) {
      this.handleData(packet, route)
    } else if (packet[0] !== PacketKind.initiation && packet[0] !== PacketKind.response) {
      drop(context, 'malformed', route)
    } else if (context.signal.aborted || (packet[0] === PacketKind.response && !this.initiator.expects(packet))) {
      drop(context, 'unexpected', route)
    } else if (!this.components.limits.admitCostly(route)) {
      drop(context, 'rate_limited', route)
    } else {
      void this.handleHandshake(packet, route)
    }
  }

  closeAll (): void {
    this.responder.clear()

    // relayed channels go first, while the channels that carry them are still open
    const depth = ({ path }: PeerChannel): number => path.via == null ? 0 : 1 + Number(this.firstHop(path, 1).via != null)

    for (const channel of this.all().sort((a, b) => depth(b) - depth(a) || a.path.rank - b.path.rank)) {
      channel.close('the node stopped', true)
    }
  }

  async admit (peer: NodeId, route: Route): Promise<Admission> {
    if (!this.channels.has(peer) && !await this.components.gate.allowsInbound(peer, route.address)) {
      return { status: 'denied', resumes: false }
    }

    const resumes = this.channels.has(peer)
    const hasRoom = resumes || this.channels.size < this.components.maxChannels || this.eviction.quietest() != null

    if (!hasRoom) {
      this.capWarning.refused()
    }

    return { status: hasRoom ? 'accepted' : 'full', resumes }
  }

  established (handshake: Established): void {
    const { peer, session, route, rtt, repeated, initiator } = handshake
    const existing = this.channels.get(peer)

    if (initiator && !repeated && route.kind === 'udp') {
      this.roundTrips.add(peer, rtt)
    }

    if (existing != null) {
      // a stale path must not outrank the one that has just worked
      existing.paths.lost = this.working(peer) == null
      existing.addSession(handshake)
      return
    }

    if (this.channels.size >= this.components.maxChannels) {
      this.eviction.quietest()?.close('maxChannels are open, and it was the quietest', true)
    }

    if (this.channels.size >= this.components.maxChannels || this.context.signal.aborted) {
      drop(this.context, 'overloaded', route)
      this.sessions.free(session.localIndex)
      return
    }

    const channel = new PeerChannel(this, handshake)
    this.channels.set(peer, channel)
    this.eviction.update(channel)
    this.events.opened++
    this.announce(channel)

    // the responder trusts the handshake only once a packet has used its keys, and a repeated one measured nothing
    if (initiator || repeated) {
      void channel.validator.validate(route)
    }
  }

  deliver (code: number, frame: Uint8Array, channel: PeerChannel, route: Route, proven: boolean): void {
    const handler = this.handlers.get(code)

    if (handler == null) {
      drop(this.context, 'unknown_type', route)
    }

    handler?.(frame, channel, route, proven)
  }

  rekey (channel: PeerChannel): void {
    if (!this.context.signal.aborted) {
      this.initiator.initiate(channel.peer, channel.path.route, true)
        .then(done => { this.events.rekeyed += Number(done) })
        .catch((error: unknown) => { this.context.log('could not rekey with %p: %e', channel.peer, error) })
    }
  }

  holdsChanged (channel: PeerChannel): void {
    this.eviction.update(channel)
  }

  pathChanged (channel: PeerChannel): void {
    this.events.path_changed++
    this.announce(channel)
  }

  pathLost (channel: PeerChannel): void {
    this.events.path_lost++
    this.context.log('lost the path to %p: %a has stopped answering', channel.peer, channel.path.route)
    this.onLost.emit(channel)
  }

  moved (observed: Address): void {
    this.context.log('a peer now sees us at %a', observed)
    this.onMoved.emit(observed)
  }

  closed (channel: PeerChannel, reason: string): void {
    this.context.log('closed the channel to %p: %s', channel.peer, reason)
    this.channels.delete(channel.peer)
    this.eviction.update(channel)
    this.events.closed++
    this.onClose.emit(channel)
  }

  private announce (channel: PeerChannel): void {
    this.context.log('the path to %p is now %a (%s, %d ms), because %s', channel.peer, channel.path.route, channel.path.kind, channel.path.rtt, channel.paths.reason)
    this.initiator.cancel(channel.peer)
    this.onPath.emit(channel)
  }

  private handleData (packet: Uint8Array, route: Route): void {
    const session = this.sessions.get(readUint(packet, 1, 4))
    const plaintext = session?.open(packet)

    if (session == null || plaintext == null) {
      drop(this.context, session == null ? 'unknown_session' : session.isNew(packet) ? 'undecryptable' : 'duplicate', route)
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
      this.context.log.trace('dropped a handshake from %a: %e', route, error)
    }
  }
}
