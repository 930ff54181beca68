import { ACK, EAK, FIN, MORE, NO_RANGES, NUL, RESET_REASONS, RST, SEGMENT_HEADER_LENGTH, SYN, decode, encode, encodeHeader, synParameters } from '../../wire/index.ts'
import { unwrap } from './credit.ts'
import { KeepAlive } from './keep-alive.ts'
import { MAX_SEGMENTS, Receiver } from './receiver.ts'
import { isOpening, isSequenced, resetFor } from './replies.ts'
import { Sender } from './sender.ts'
import type { LossRecovery } from './recovery.ts'
import type { Transmission } from './send-scheduler.ts'
import type { Range, ResetReason, Segment, SegmentHeader } from '../../wire/index.ts'
import type { RDPState } from '../interface.ts'

/**
 * Why a connection closed before both sides had finished
 */
export type Failure = ResetReason | 'unanswered' | 'silent' | 'disconnected' | 'violation' | 'aborted'

export interface ConnectionInit {
  localPort: number
  remotePort: number
  initialSequence: number
  receiveWindow: number
  timeout: number

  /**
   * Shared by all connections with the peer
   */
  recovery: LossRecovery
  counters: Record<'sent' | 'resent', number>
}

/**
 * How long an acknowledgement waits for the segment that MORE has promised, in ms: QUIC's default `max_ack_delay`
 */
const MAX_ACK_DELAY = 25

/**
 * What each end of an invited connection may use before it has heard from the other: the smallest `receiveWindow`
 */
const INVITED_CREDIT = 4096

const SYN_DATA = encode(synParameters, { maxSegments: MAX_SEGMENTS, maxSegmentSize: 0xffff })

/**
 * One RDP connection, with no I/O and no clock. After any `handle…` call, or
 * any use of `sender` or `receiver`, offer `sender` to the peer's `SendScheduler`
 * and call `pollTransmit` until it returns nothing. Call `handleTimeout` when `deadline` comes.
 */
export class Connection {
  state: RDPState = 'listen'
  failure?: Failure

  /**
   * The handshake was completed, whatever has happened since
   */
  established = false
  readonly localPort: number
  readonly remotePort: number
  readonly timeout: number
  readonly sender: Sender
  readonly receiver: Receiver
  readonly keepAlive: KeepAlive

  private readonly init: ConnectionInit
  private readonly dataHeader = new Uint8Array(SEGMENT_HEADER_LENGTH)
  private remoteInitialSequence = 0
  private ackDue = false
  private ackAt = Infinity
  private resetDue?: Uint8Array[]

  constructor (init: ConnectionInit, now: number) {
    this.init = init
    this.localPort = init.localPort
    this.remotePort = init.remotePort
    this.timeout = init.timeout
    this.keepAlive = new KeepAlive(init.timeout, now)
    this.sender = new Sender(this.dataHeader)
    this.receiver = new Receiver(init.receiveWindow)
  }

  /**
   * The peer has all that we wrote. One that has ended too, and leaves with only our FIN unacknowledged, has missed nothing.
   */
  get finished (): boolean {
    return this.sender.finished || (this.state === 'closed' && this.receiver.ended && this.sender.awaitsOnlyFin)
  }

  /**
   * Ranges would not fit beside a full segment's data, so their acknowledgement cannot ride on one
   */
  get owesRanges (): boolean {
    return this.ackDue && this.receiver.hasGaps
  }

  connect (): void {
    this.state = 'syn-sent'
    this.keepAlive.due = true
  }

  /**
   * Opens with no handshake, for an invitation that is the initial sequence number of both ends
   */
  openInvited (now: number): void {
    this.remoteInitialSequence = this.init.initialSequence
    this.sender.handleCredit(INVITED_CREDIT)
    this.receiver.grant()
    this.establish(now)
  }

  /**
   * Says that we have written our last byte
   */
  end (): void {
    this.sender.end()
    this.state = this.state === 'open' ? 'close-wait-active' : this.state
  }

  abort (failure: Failure = 'aborted'): void {
    if (this.state !== 'closed') {
      this.resetDue = [encodeHeader(this.header(RST | ACK, this.sender.scoreboard.nextSequence), 0)]
      this.fail(failure)
    }
  }

  /**
   * Throws `MalformedPacketError`, and changes nothing, for a SYN without its parameters
   */
  handleSegment (segment: Segment, now: number): void {
    if (this.state === 'closed') {
      return
    }

    if ((segment.flags & RST) !== 0) {
      this.handleReset(segment)
    } else if (this.state === 'listen' || this.state === 'syn-sent') {
      this.handleFirst(segment, now)
    } else if ((segment.flags & SYN) !== 0) {
      // A repeat, or a peer that has restarted. That one resets us when it sees our numbers.
      this.keepAlive.due ||= !this.established
      this.ackDue = true
    } else if (this.belongs(segment)) {
      this.handleSynchronized(segment, now)
    }
  }

  handleTimeout (now: number): void {
    if (now >= this.giveUpAt()) {
      this.abort(this.established ? 'silent' : 'unanswered')
    }

    this.ackDue ||= this.state !== 'closed' && now >= this.ackAt
    this.keepAlive.due ||= now >= this.keepAlive.askAt(this.init.recovery.rtt)
  }

  deadline (): number {
    return this.state === 'closed' ? Infinity : Math.min(this.giveUpAt(), this.keepAlive.askAt(this.init.recovery.rtt), this.ackAt)
  }

  /**
   * The parts of the next frame that is not the scheduler's to send
   */
  pollTransmit (now: number): Uint8Array[] | undefined {
    const { resetDue } = this

    if (resetDue !== undefined) {
      this.resetDue = undefined

      return resetDue
    }

    if (this.state === 'closed') {
      return this.ackDue ? this.acknowledgement(0) : undefined
    }

    if (this.keepAlive.due) {
      return this.ask(now)
    }

    if (!this.established) {
      return undefined
    }

    this.keepAlive.setBlocked(this.sender.blocked, now)

    return this.ackDue || this.receiver.owesCredit ? this.acknowledgement(0) : undefined
  }

  /**
   * A segment that acknowledges all that has arrived
   */
  acknowledgement (flags: number): Uint8Array[] {
    const ranges = this.receiver.report()
    this.acknowledged()

    return [encodeHeader(this.header(flags | ACK | (ranges.length > 0 ? EAK : 0), this.sender.scoreboard.nextSequence, ranges), 0)]
  }

  /**
   * The parts of the frame for one of our segments, which are valid until the next call
   */
  frame ({ segment, more }: Transmission): Uint8Array[] {
    this.init.counters[segment.transmissions > 1 ? 'resent' : 'sent']++
    encodeHeader(this.header(ACK | (segment.fin ? FIN : 0) | (more ? MORE : 0), segment.sequence), segment.length, this.dataHeader)

    if (!this.receiver.hasGaps) {
      this.acknowledged()
    }

    return segment.parts
  }

  private acknowledged (): void {
    this.ackDue = false
    this.ackAt = Infinity
  }

  private ask (now: number): Uint8Array[] {
    this.keepAlive.asked(now)

    return this.established
      ? this.acknowledgement(NUL)
      : [encodeHeader(this.header(this.state === 'syn-sent' ? SYN : SYN | ACK, 0), SYN_DATA.length), SYN_DATA]
  }

  private header (flags: number, sequence: number, ranges: readonly Range[] = NO_RANGES): SegmentHeader {
    return {
      flags,
      sourcePort: this.localPort,
      destinationPort: this.remotePort,
      sequence: this.init.initialSequence + sequence,
      ack: this.remoteInitialSequence + this.receiver.ack,
      credit: this.receiver.grant(),
      ranges
    }
  }

  private giveUpAt (): number {
    const { count, waitingSince } = this.sender.scoreboard

    return this.keepAlive.giveUpAt(count > 0 ? waitingSince : Infinity)
  }

  private sequenceOf (segment: Segment): number {
    return unwrap(segment.sequence - this.remoteInitialSequence, this.receiver.ack)
  }

  private ackOf (segment: Segment): number {
    return unwrap(segment.ack - this.init.initialSequence, this.sender.scoreboard.acked)
  }

  /**
   * The channel vouches for the peer, so the numbers need only tell this connection from an earlier one on its ports
   */
  private belongs (segment: Segment): boolean {
    const { scoreboard } = this.sender
    const ack = this.ackOf(segment)

    return (segment.flags & ACK) !== 0 && ack < scoreboard.nextSequence && ack >= Math.max(0, scoreboard.acked - 2 * MAX_SEGMENTS) &&
      Math.abs(this.sequenceOf(segment) - this.receiver.ack) <= 2 * MAX_SEGMENTS
  }

  private handleReset (segment: Segment): void {
    if (this.state === 'syn-sent' && this.ackOf(segment) === 0) {
      this.fail(RESET_REASONS[segment.data[0]] ?? 'reset')
    } else if (this.state !== 'syn-sent' && Math.abs(this.sequenceOf(segment) - this.receiver.ack) <= 2 * MAX_SEGMENTS) {
      this.fail('reset')
    }
  }

  private handleFirst (segment: Segment, now: number): void {
    const ours = this.state === 'listen' ? isOpening(segment) : (segment.flags & ACK) !== 0 && this.ackOf(segment) === 0

    if (!ours) {
      this.resetDue = resetFor(segment, 'reset')
    } else if ((segment.flags & SYN) !== 0) {
      const { maxSegments, maxSegmentSize } = decode(synParameters, segment.data)

      this.sender.setLimits(maxSegments, maxSegmentSize)
      this.sender.handleCredit(segment.credit)
      this.remoteInitialSequence = segment.sequence

      if (this.state === 'listen') {
        this.state = 'syn-received'
        this.keepAlive.due = true
      } else {
        this.establish(now)
        this.ackDue = true
      }
    }
  }

  private establish (now: number): void {
    const rtt = this.keepAlive.sample(now)

    if (rtt !== undefined) {
      this.init.recovery.rtt.update(rtt)
    }

    this.state = 'open'
    this.established = true
    this.keepAlive.due = false
    this.keepAlive.heard(now)
  }

  private handleSynchronized (segment: Segment, now: number): void {
    const { sender, receiver } = this

    if (!this.established) {
      this.establish(now)
    }

    this.keepAlive.heard(now)
    this.ackDue ||= (segment.flags & NUL) !== 0
    sender.handleCredit(segment.credit)

    if (sender.scoreboard.count > 0) {
      this.init.recovery.handleArrivals(sender.scoreboard.acknowledge(this.ackOf(segment), segment.ranges, now), now)
    }

    if (isSequenced(segment)) {
      const sequence = this.sequenceOf(segment)
      this.ackDue ||= (segment.flags & MORE) === 0 || sequence !== receiver.highest + 1
      this.ackAt = Math.min(this.ackAt, now + MAX_ACK_DELAY)

      if (!receiver.accept(sequence, segment.data, (segment.flags & FIN) !== 0)) {
        this.abort('violation')
        return
      }
    }

    if (receiver.ended && sender.finished) {
      this.state = 'closed'
    } else if (receiver.ended && this.state === 'open') {
      this.state = 'close-wait-passive'
    }
  }

  private fail (failure: Failure): void {
    this.state = 'closed'
    this.failure = failure
    this.ackDue = false
  }
}
