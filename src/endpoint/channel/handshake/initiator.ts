import { CapacityError, backOff, readUint, within } from '../../../base/index.ts'
import { writeInitiation } from '../../../crypto/noise.ts'
import { PacketKind, decode, encode, initiationPacket, initiationPayload, responsePacket, responsePayload } from '../../../wire/index.ts'
import { PeerUnreachableError } from '../../errors.ts'
import { Session } from './session.ts'
import type { HandshakeKeys } from './keys.ts'
import type { SessionTable } from './session-table.ts'
import type { SentInitiation } from '../../../crypto/noise.ts'
import type { Address, NodeId } from '../../../wire/index.ts'
import type { Route } from '../../carrier/interface.ts'
import type { Context } from '../../context.ts'
import type { RoundTrips } from '../../round-trips.ts'

const MAX_INITIATIONS = 1024

/**
 * Long enough for a peer that is 4 s away, of which we may know nothing yet
 */
const GIVE_UP_AFTER = 5_000
const MIN_WAIT = 100
const MAX_WAIT = 800

/**
 * A finished handshake, at either end
 */
export interface Established {
  readonly peer: NodeId
  readonly session: Session

  /**
   * Each handshake has one route, so finishing it proves that route
   */
  readonly route: Route
  readonly rtt: number

  /**
   * If we sent our message more than once, `rtt` counts from the first time and may be too long
   */
  readonly repeated: boolean
  readonly initiator: boolean

  /**
   * Whether the peer still had a channel to us
   */
  readonly resumes: boolean
  readonly observed?: Address
  readonly invitation?: number
}

interface Initiation {
  readonly peer: NodeId
  readonly route: Route
  readonly noise: SentInitiation
  readonly outcome: PromiseWithResolvers<boolean>
  readonly sentAt: number
  transmissions: number
}

/**
 * The side of a handshake that speaks first
 */
export class Initiator {
  private readonly context: Context
  private readonly keys: HandshakeKeys
  private readonly sessions: SessionTable
  private readonly roundTrips: RoundTrips
  private readonly onEstablished: (handshake: Established) => void
  private readonly initiations = new Map<number, Initiation>()

  constructor (context: Context, keys: HandshakeKeys, sessions: SessionTable, roundTrips: RoundTrips, onEstablished: (handshake: Established) => void) {
    this.context = context
    this.keys = keys
    this.sessions = sessions
    this.roundTrips = roundTrips
    this.onEstablished = onEstablished
  }

  get count (): number {
    return this.initiations.size
  }

  /**
   * Tells whether the peer answered on this route. Rejects if it answered with a refusal.
   */
  async initiate (peer: NodeId, route: Route, resumes: boolean): Promise<boolean> {
    const running = [...this.initiations.values()].find(other => other.peer === peer && other.route.key === route.key)

    if (running != null) {
      return running.outcome.promise
    }

    const remoteStatic = this.keys.staticKeyOf(peer)

    if (remoteStatic == null) {
      throw new PeerUnreachableError('denied', `${peer} is not a usable Ed25519 key`)
    }

    if (this.initiations.size >= MAX_INITIATIONS) {
      throw new CapacityError(`${MAX_INITIATIONS} handshakes are already under way`)
    }

    const senderIndex = this.sessions.reserve()
    const noise = writeInitiation(this.keys.party(peer), this.keys.ephemeral(), remoteStatic, encode(initiationPayload, { id: this.context.id, senderIndex, resumes }))
    const initiation = { peer, route, noise, outcome: Promise.withResolvers<boolean>(), sentAt: this.context.clock.now(), transmissions: 0 }
    const release = route.retain?.()
    this.initiations.set(senderIndex, initiation)

    try {
      await this.repeat(initiation, encode(initiationPacket, { kind: PacketKind.initiation, noise: noise.message }))
    } finally {
      this.abandon(senderIndex)
      release?.()
    }

    return initiation.outcome.promise
  }

  /**
   * Ends the handshakes with one peer, or with all
   */
  cancel (peer?: NodeId): void {
    for (const [index, initiation] of this.initiations) {
      if (peer == null || initiation.peer === peer) {
        this.abandon(index)
      }
    }
  }

  /**
   * Tells whether a response could be the one that we wait for, before any work goes into it
   */
  expects (packet: Uint8Array): boolean {
    return packet.length > 5 && this.initiations.has(readUint(packet, 1, 4))
  }

  handleResponse (packet: Uint8Array): void {
    const { receiverIndex, noise } = decode(responsePacket, packet)
    const initiation = this.initiations.get(receiverIndex)

    if (initiation == null) {
      return
    }

    const { peer, route, outcome, sentAt, transmissions } = initiation
    const { payload, keys } = initiation.noise.readResponse(noise)
    const { status, senderIndex, resumes, observed, invitation } = decode(responsePayload, payload)

    if (status !== 'accepted') {
      outcome.reject(status === 'full' ? new CapacityError('the peer has no room for another channel') : new PeerUnreachableError('denied', 'the peer refused the channel'))
      return
    }

    const session = new Session(this.context.crypto, keys, receiverIndex, senderIndex)
    this.initiations.delete(receiverIndex)
    this.sessions.add(session)
    outcome.resolve(true)
    this.onEstablished({ peer, session, route, rtt: this.context.clock.now() - sentAt, repeated: transmissions > 1, initiator: true, resumes, observed, invitation })
  }

  private async repeat (initiation: Initiation, packet: Uint8Array): Promise<void> {
    const { context: { clock }, roundTrips } = this
    const { peer, route, sentAt, outcome } = initiation
    const wait = { first: Math.max(MIN_WAIT, roundTrips.timeoutFor(peer)), max: Math.max(MAX_WAIT, 1.25 * roundTrips.slowTo(peer)) }

    while (clock.now() < sentAt + Math.max(GIVE_UP_AFTER, 3 * roundTrips.slowTo(peer))) {
      route.send(packet)

      if (await within(clock, backOff(wait, initiation.transmissions++), outcome.promise) !== undefined) {
        return
      }
    }

    if (route.kind === 'udp') {
      roundTrips.timedOut(peer)
    }
  }

  private abandon (index: number): void {
    const initiation = this.initiations.get(index)

    if (initiation != null) {
      this.initiations.delete(index)
      this.sessions.free(index)
      initiation.outcome.resolve(false)
    }
  }
}
