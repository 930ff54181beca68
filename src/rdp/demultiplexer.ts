import { CapacityError, RecentMap, below } from '../base/index.ts'
import { RST, Rdp, decode, decodeSegment, synParameters } from '../wire/index.ts'
import { Connection } from './core/connection.ts'
import { isOpening, isSequenced, resetFor } from './core/replies.ts'
import { ConnectionDriver } from './driver.ts'
import { Multiplexer } from './multiplexer.ts'
import { FIRST_EPHEMERAL_PORT, LAST_PORT, LIBP2P_PORT } from './ports.ts'
import { ConnectionTable } from './table.ts'
import type { DriverOwner } from './driver.ts'
import type { RDPInit } from './interface.ts'
import type { Counters } from '../base/index.ts'
import type { Channel, Endpoint, Log } from '../endpoint/internal.ts'
import type { NodeId, Segment } from '../wire/index.ts'

/**
 * Past this many unfinished handshakes, a peer may have only one
 */
const MAX_HALF_OPEN = 512

/**
 * At least half of these are kept, which is one for each half-open handshake of a channel
 */
const MAX_INVITATIONS = 2048

export type DriverHandler = (driver: ConnectionDriver) => void

/**
 * Makes drivers, inbound and outbound, and passes each segment to its own
 */
export class Demultiplexer {
  readonly drivers = new ConnectionTable()

  /**
   * One for each channel that has a connection
   */
  private readonly multiplexers = new Map<Channel, Multiplexer>()

  /**
   * To whom we gave each invitation that is still unused
   */
  private readonly invitations = new RecentMap<number, NodeId>(MAX_INVITATIONS)
  private readonly endpoint: Endpoint
  private readonly log: Log
  private readonly options: Required<RDPInit>
  private readonly listeners: ReadonlyMap<number, DriverHandler>
  private readonly segments: Counters<'sent' | 'resent' | 'received' | 'stray'>
  private readonly streams: Counters<'opened' | 'accepted' | 'refused' | 'deferred' | 'evicted' | 'failed'>

  constructor (endpoint: Endpoint, options: Required<RDPInit>, listeners: ReadonlyMap<number, DriverHandler>) {
    const { channels, stats } = endpoint

    this.endpoint = endpoint
    this.log = endpoint.logFor('rdp')
    this.options = options
    this.listeners = listeners
    this.segments = stats.counters('rdp_segments', 'RDP segments: sent and resent with data, received, and for no stream', ['sent', 'resent', 'received', 'stray'])
    this.streams = stats.counters('rdp_streams', 'RDP streams, by what became of them', ['opened', 'accepted', 'refused', 'deferred', 'evicted', 'failed'])

    stats.gauges('rdp', 'RDP state', () => ({ streams: this.drivers.size, halfOpen: this.drivers.halfOpen.size, listeners: listeners.size }))
    channels.receive(Rdp.code, (frame, channel) => { this.receive(decodeSegment(frame), channel) })
    channels.inviteWith(peer => this.invite(peer))
    channels.onPath.on(channel => { this.multiplexers.get(channel)?.handlePath() })
    channels.onClose.on(channel => { this.multiplexers.get(channel)?.handleChannelClose() })
  }

  /**
   * Starts a handshake, unless the peer has invited us. Throws `CapacityError`.
   */
  dial (channel: Channel, port: number, owner: DriverOwner): ConnectionDriver {
    const limit = this.limitReached(channel.peer)

    if (limit !== undefined) {
      throw new CapacityError(`too many RDP streams: rdp.${limit} is ${this.options[limit]}`)
    }

    return this.add(channel, this.freePort(channel, port), port, 'outbound', owner, port === LIBP2P_PORT ? channel.takeInvitation() : undefined)
  }

  /**
   * Tells a new peer ahead of time what our answer to a SYN for libp2p would: that we listen, have room, and start from this number
   */
  private invite (peer: NodeId): number | undefined {
    if (!this.listeners.has(LIBP2P_PORT) || this.limitReached(peer) !== undefined) {
      return undefined
    }

    const invitation = this.endpoint.random.uint32()
    this.invitations.set(invitation, peer)

    return invitation
  }

  private receive (segment: Segment, channel: Channel): void {
    const driver = this.drivers.get(channel.peer, segment.destinationPort, segment.sourcePort)
    this.segments.received++

    if (driver !== undefined) {
      driver.handleSegment(segment)
    } else if (isOpening(segment)) {
      this.answer(segment, channel)
    } else if (segment.destinationPort === LIBP2P_PORT && this.invitations.get(segment.ack) === channel.peer) {
      // it opens one connection only, so a copy of this segment that comes late cannot deliver its data again
      this.invitations.delete(segment.ack)
      this.answerInvited(segment, channel)
    } else if ((segment.flags & RST) === 0) {
      this.segments.stray++
      this.dismiss(segment, channel)
    }
  }

  private dismiss (segment: Segment, channel: Channel): void {
    const timeWait = this.drivers.timeWait(channel.peer, segment.destinationPort, segment.sourcePort)

    if (timeWait === undefined) {
      channel.send(Rdp.code, resetFor(segment, 'reset'))
    } else if (isSequenced(segment)) {
      channel.send(Rdp.code, timeWait)
    }
  }

  private answer (syn: Segment, channel: Channel): void {
    // a malformed SYN must throw before it costs anything
    decode(synParameters, syn.data)

    if (this.refuses(syn, channel)) {
      return
    }

    // the caller will repeat its SYN
    if (this.drivers.halfOpen.size >= MAX_HALF_OPEN && !this.makeRoom(channel)) {
      this.streams.deferred++
      return
    }

    this.accept(syn, channel)
  }

  private answerInvited (first: Segment, channel: Channel): void {
    if ((first.flags & RST) === 0 && !this.refuses(first, channel)) {
      // ahead of the turn, so that libp2p has its answer ready to go with our acknowledgement
      this.accept(first, channel, first.ack).deliver()
    }
  }

  private refuses (first: Segment, channel: Channel): boolean {
    const listens = this.listeners.has(first.destinationPort)

    if (listens && this.limitReached(channel.peer) === undefined) {
      return false
    }

    this.log('refused %p a stream to port %d: %s', channel.peer, first.destinationPort, listens ? 'too many are open' : 'nobody listens there')
    this.streams.refused++
    channel.send(Rdp.code, resetFor(first, listens ? 'full' : 'not-listening'))

    return true
  }

  private accept (first: Segment, channel: Channel, invitation?: number): ConnectionDriver {
    const driver = this.add(channel, first.destinationPort, first.sourcePort, 'inbound', {
      onOpen: driver => {
        const handler = this.listeners.get(driver.port)

        if (handler === undefined) {
          driver.abort(new Error('the listener closed during the handshake'))
        } else {
          handler(driver)
        }
      },
      onClose: () => {}
    }, invitation)

    driver.handleSegment(first)

    return driver
  }

  /**
   * A caller that has our answer takes its stream for open, so only a handshake that has long been silent is
   * reset, and newcomers wait. No peer waits for its first, so a flood shuts nobody out.
   */
  private makeRoom (caller: Channel): boolean {
    const [oldest] = this.drivers.halfOpen

    if (!oldest.connection.keepAlive.isStale(this.endpoint.clock.now())) {
      return !this.drivers.of(caller.peer).some(driver => this.drivers.halfOpen.has(driver))
    }

    this.streams.evicted++
    oldest.abort(new CapacityError(`more than ${MAX_HALF_OPEN} RDP handshakes are unfinished`))

    return true
  }

  /**
   * Unfinished handshakes have their own cap, so that a flood of them cannot use up the node's streams
   */
  private limitReached (peer: NodeId): 'maxStreams' | 'maxStreamsPerPeer' | undefined {
    if (this.drivers.count(peer) >= this.options.maxStreamsPerPeer) {
      return 'maxStreamsPerPeer'
    }

    return this.drivers.size - this.drivers.halfOpen.size >= this.options.maxStreams ? 'maxStreams' : undefined
  }

  private freePort (channel: Channel, remotePort: number): number {
    const range = LAST_PORT - FIRST_EPHEMERAL_PORT + 1
    const start = below(this.endpoint.random, range)

    for (let i = 0; i < range; i++) {
      const port = FIRST_EPHEMERAL_PORT + (start + i) % range

      if (!this.listeners.has(port) && this.drivers.get(channel.peer, port, remotePort) === undefined) {
        return port
      }
    }

    throw new CapacityError(`every RDP port from ${FIRST_EPHEMERAL_PORT} to ${LAST_PORT} is in use`)
  }

  private add (channel: Channel, localPort: number, remotePort: number, direction: ConnectionDriver['direction'], owner: DriverOwner, invitation?: number): ConnectionDriver {
    const { clock, random } = this.endpoint
    const { receiveWindow, timeout, congestionControl } = this.options
    const multiplexer = this.multiplexers.get(channel) ?? new Multiplexer(channel, clock, congestionControl)
    const { recovery } = multiplexer.scheduler
    const connection = new Connection({ localPort, remotePort, initialSequence: invitation ?? random.uint32(), receiveWindow, timeout, recovery, counters: this.segments }, clock.now())

    if (invitation !== undefined) {
      connection.openInvited(clock.now())
    } else if (direction === 'outbound') {
      connection.connect()
    }

    const driver = new ConnectionDriver({
      connection,
      multiplexer,
      clock,
      direction,
      owner: {
        onOpen: driver => {
          this.drivers.halfOpen.delete(driver)

          if (direction === 'inbound' && this.drivers.size - this.drivers.halfOpen.size > this.options.maxStreams) {
            this.streams.refused++
            driver.abort(new CapacityError(`too many RDP streams: rdp.maxStreams is ${this.options.maxStreams}`))
            return
          }

          this.streams[direction === 'inbound' ? 'accepted' : 'opened']++
          this.log('opened an %s stream with %p, ports %d and %d', direction, channel.peer, localPort, remotePort)
          owner.onOpen(driver)
        },
        onClose: driver => {
          this.remove(driver)
          this.streams.failed += driver.error === undefined ? 0 : 1
          this.log('the stream with %p, ports %d and %d, ended: %e', channel.peer, localPort, remotePort, driver.error ?? 'both sides finished')
          owner.onClose(driver)
        }
      }
    })

    this.multiplexers.set(channel, multiplexer)
    this.drivers.add(driver)

    return driver
  }

  private remove (driver: ConnectionDriver): void {
    this.drivers.remove(driver)

    if (driver.multiplexer.size === 0) {
      this.multiplexers.delete(driver.channel)
    }
  }
}
