import { CapacityError } from '../base/errors.ts'
import { below } from '../base/random.ts'
import { decode } from '../wire/codec.ts'
import { RST, Rdp, decodeSegment, synParameters } from '../wire/messages/rdp.ts'
import { Connection } from './core/connection.ts'
import { isOpening, isSequenced, resetFor } from './core/replies.ts'
import { Link } from './link.ts'
import { FIRST_EPHEMERAL_PORT, LAST_PORT } from './ports.ts'
import { LinkTable } from './table.ts'
import type { RDPInit } from './interface.ts'
import type { LinkOwner } from './link.ts'
import type { Counters } from '../base/stats.ts'
import type { Channel, Endpoint } from '../endpoint/internal.ts'
import type { Segment } from '../wire/messages/rdp.ts'

const MAX_HALF_OPEN = 512

export type LinkHandler = (link: Link) => void

/**
 * Makes links, inbound and outbound, and passes each segment to its own
 */
export class Switchboard {
  readonly links = new LinkTable()

  private readonly endpoint: Endpoint
  private readonly options: Required<RDPInit>
  private readonly listeners: ReadonlyMap<number, LinkHandler>
  private readonly segments: Counters<'sent' | 'resent' | 'received' | 'stray'>
  private readonly streams: Counters<'opened' | 'accepted' | 'refused' | 'deferred' | 'evicted' | 'failed'>

  constructor (endpoint: Endpoint, options: Required<RDPInit>, listeners: ReadonlyMap<number, LinkHandler>) {
    const { channels, stats } = endpoint

    this.endpoint = endpoint
    this.options = options
    this.listeners = listeners
    this.segments = stats.counters('rdp_segments', 'RDP segments: sent and resent with data, received, and for no stream', ['sent', 'resent', 'received', 'stray'])
    this.streams = stats.counters('rdp_streams', 'RDP streams, by what became of them', ['opened', 'accepted', 'refused', 'deferred', 'evicted', 'failed'])

    stats.gauges('rdp', 'RDP state', () => ({ streams: this.links.size, halfOpen: this.links.halfOpen.size, listeners: listeners.size }))
    channels.receive(Rdp.code, (frame, channel) => { this.receive(decodeSegment(frame), channel) })
    channels.onPath.on(channel => { this.links.of(channel.peer).forEach(link => { link.handlePath() }) })
    channels.onClose.on(channel => { this.links.of(channel.peer).filter(link => link.channel === channel).forEach(link => { link.handleChannelClose() }) })
  }

  /**
   * Starts a handshake. Throws `CapacityError`.
   */
  dial (channel: Channel, port: number, owner: LinkOwner): Link {
    const limit = this.limitReached(channel)

    if (limit !== undefined) {
      throw new CapacityError(`too many RDP streams: rdp.${limit} is ${this.options[limit]}`)
    }

    const link = this.add(channel, this.freePort(channel, port), port, 'outbound', owner)
    link.connection.connect()

    return link
  }

  private receive (segment: Segment, channel: Channel): void {
    const link = this.links.get(channel.peer, segment.destinationPort, segment.sourcePort)
    this.segments.received++

    if (link !== undefined) {
      link.handleSegment(segment)
    } else if (isOpening(segment)) {
      this.answer(segment, channel)
    } else if ((segment.flags & RST) === 0) {
      this.segments.stray++
      this.dismiss(segment, channel)
    }
  }

  private dismiss (segment: Segment, channel: Channel): void {
    const farewell = this.links.farewell(channel.peer, segment.destinationPort, segment.sourcePort)

    if (farewell === undefined) {
      channel.send(Rdp.code, resetFor(segment, 'reset'))
    } else if (isSequenced(segment)) {
      channel.send(Rdp.code, farewell)
    }
  }

  private answer (syn: Segment, channel: Channel): void {
    // a malformed SYN must throw before it costs anything
    decode(synParameters, syn.data)

    if (!this.listeners.has(syn.destinationPort) || this.limitReached(channel) !== undefined) {
      this.streams.refused++
      channel.send(Rdp.code, resetFor(syn, this.listeners.has(syn.destinationPort) ? 'full' : 'not-listening'))
      return
    }

    // the caller will repeat its SYN
    if (this.links.halfOpen.size >= MAX_HALF_OPEN && !this.makeRoom(channel)) {
      this.streams.deferred++
      return
    }

    this.add(channel, syn.destinationPort, syn.sourcePort, 'inbound', {
      onOpen: link => {
        const handler = this.listeners.get(link.port)

        if (handler === undefined) {
          link.abort(new Error('the listener closed during the handshake'))
        } else {
          handler(link)
        }
      },
      onClose: () => {}
    }).handleSegment(syn)
  }

  /**
   * Resets the oldest handshake, unless it may be honest: a crowd of real callers should wait, not push each other out
   */
  private makeRoom (caller: Channel): boolean {
    const [oldest] = this.links.halfOpen

    if (!oldest.connection.liveness.overdue && this.links.count(oldest.channel.peer) <= 2 * (this.links.count(caller.peer) + 1)) {
      return false
    }

    this.streams.evicted++
    oldest.abort(new CapacityError(`more than ${MAX_HALF_OPEN} RDP handshakes are unfinished`))

    return true
  }

  /**
   * Unfinished handshakes have their own cap, so that a flood of them cannot use up the node's streams
   */
  private limitReached (channel: Channel): 'maxStreams' | 'maxStreamsPerPeer' | undefined {
    if (this.links.count(channel.peer) >= this.options.maxStreamsPerPeer) {
      return 'maxStreamsPerPeer'
    }

    return this.links.size - this.links.halfOpen.size >= this.options.maxStreams ? 'maxStreams' : undefined
  }

  private freePort (channel: Channel, remotePort: number): number {
    const range = LAST_PORT - FIRST_EPHEMERAL_PORT + 1
    const start = below(this.endpoint.random, range)

    for (let i = 0; i < range; i++) {
      const port = FIRST_EPHEMERAL_PORT + (start + i) % range

      if (!this.listeners.has(port) && this.links.get(channel.peer, port, remotePort) === undefined) {
        return port
      }
    }

    throw new CapacityError(`every RDP port from ${FIRST_EPHEMERAL_PORT} to ${LAST_PORT} is in use`)
  }

  private add (channel: Channel, localPort: number, remotePort: number, direction: Link['direction'], owner: LinkOwner): Link {
    const { clock, random } = this.endpoint
    const { receiveWindow, timeout, congestionControl } = this.options
    const path = { rtt: channel.path.rtt, maxFrameLength: channel.maxFrameLength }
    const connection = new Connection({ localPort, remotePort, initialSequence: random.uint32(), receiveWindow, timeout, congestionControl, path, counters: this.segments }, clock.now())

    const link = new Link({
      connection,
      channel,
      clock,
      direction,
      owner: {
        onOpen: link => {
          this.links.halfOpen.delete(link)

          if (direction === 'inbound' && this.links.size - this.links.halfOpen.size > this.options.maxStreams) {
            this.streams.refused++
            link.abort(new CapacityError(`too many RDP streams: rdp.maxStreams is ${this.options.maxStreams}`))
            return
          }

          this.streams[direction === 'inbound' ? 'accepted' : 'opened']++
          owner.onOpen(link)
        },
        onClose: link => {
          this.links.remove(link)
          this.streams.failed += link.error === undefined ? 0 : 1
          owner.onClose(link)
        }
      }
    })

    this.links.add(link)

    return link
  }
}
