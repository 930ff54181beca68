import { equals, toHex } from '../../../base/index.ts'
import { KEY_LENGTH } from '../../../crypto/backend.ts'
import { HandshakeError, readInitiation } from '../../../crypto/noise.ts'
import { PacketKind, decode, encode, initiationPacket, initiationPayload, responsePacket, responsePayload } from '../../../wire/index.ts'
import { seenOn } from '../../carrier/carriers.ts'
import { Session } from './session.ts'
import type { Established } from './initiator.ts'
import type { HandshakeKeys } from './keys.ts'
import type { SessionTable } from './session-table.ts'
import type { NodeId, ValueOf } from '../../../wire/index.ts'
import type { Route } from '../../carrier/interface.ts'
import type { Context } from '../../context.ts'

/**
 * When all of a node's peers call at once, each one's next packet queues behind the others' handshakes, and must still find its own
 */
const MAX_HALF_OPEN = { atLeast: 1024, perChannel: 1 / 4 }
const HALF_OPEN_LIFETIME = 10_000

export type Admission = Pick<ValueOf<typeof responsePayload>, 'status' | 'resumes'>

export interface ResponderHost {
  admit(peer: NodeId, route: Route): Promise<Admission>
  invite(peer: NodeId): number | undefined

  /**
   * Sets the session's receiver, or frees the session
   */
  established(handshake: Established): void
}

interface HalfOpen {
  readonly index: number
  readonly createdAt: number

  /**
   * Unset while the gater decides
   */
  response?: Uint8Array
  sentAt?: number
  repeated: boolean
}

/**
 * The side of a handshake that answers. Anyone can replay a first message, so
 * it changes nothing here until the initiator has used the keys that follow from it.
 */
export class Responder {
  private readonly context: Context
  private readonly keys: HandshakeKeys
  private readonly sessions: SessionTable
  private readonly host: ResponderHost
  private readonly maxHalfOpen: number

  /**
   * By ephemeral key and route, oldest first
   */
  private readonly halfOpen = new Map<string, HalfOpen>()

  constructor (context: Context, keys: HandshakeKeys, sessions: SessionTable, host: ResponderHost, maxChannels: number) {
    this.context = context
    this.keys = keys
    this.sessions = sessions
    this.host = host
    this.maxHalfOpen = Math.max(MAX_HALF_OPEN.atLeast, Math.floor(MAX_HALF_OPEN.perChannel * maxChannels))
  }

  get count (): number {
    this.prune(this.maxHalfOpen)

    return this.halfOpen.size
  }

  async handleInitiation (packet: Uint8Array, route: Route): Promise<void> {
    const { clock, crypto } = this.context
    const { noise } = decode(initiationPacket, packet)
    const key = `${toHex(noise, 0, KEY_LENGTH)} ${route.key}`
    const repeated = this.halfOpen.get(key)

    if (repeated != null) {
      this.respond(repeated, route)
      return
    }

    const initiation = readInitiation(this.keys.party(this.context.id), noise)
    const { id: peer, senderIndex, resumes } = decode(initiationPayload, initiation.payload)
    const claimed = this.keys.staticKeyOf(peer)

    if (claimed == null || peer === this.context.id || !equals(claimed, initiation.remoteStatic)) {
      throw new HandshakeError('the ID does not match the static key')
    }

    this.prune(this.maxHalfOpen - 1)

    const pending: HalfOpen = { index: this.sessions.reserve(), createdAt: clock.now(), repeated: false }
    this.halfOpen.set(key, pending)

    const admission = await this.host.admit(peer, route)

    if (this.halfOpen.get(key) !== pending) {
      return
    }

    if (admission.status !== 'accepted') {
      this.context.log('refused a channel from %p at %a: %s', peer, route, admission.status === 'full' ? 'maxChannels are open and in use' : 'it is banned, or the connection gater said no')
    }

    const observed = seenOn(route)
    const invitation = admission.status === 'accepted' && !resumes ? this.host.invite(peer) : undefined
    const { message, keys } = initiation.writeResponse(this.keys.ephemeral(), encode(responsePayload, { ...admission, senderIndex: pending.index, observed, invitation }))

    if (admission.status === 'accepted') {
      const session = new Session(crypto, keys, pending.index, senderIndex)
      this.sessions.add(session)

      session.receiver = {
        receive: (...first) => {
          this.halfOpen.delete(key)
          session.receiver = undefined
          this.host.established({ peer, session, route, rtt: clock.now() - (pending.sentAt ?? pending.createdAt), repeated: pending.repeated, initiator: false, resumes })
          this.sessions.get(pending.index)?.receiver?.receive(...first)
        }
      }
    }

    pending.response = encode(responsePacket, { kind: PacketKind.response, receiverIndex: senderIndex, noise: message })
    this.respond(pending, route)
  }

  clear (): void {
    this.prune(0)
  }

  /**
   * A response is shorter than what prompts it, so the amplification limit holds without counting
   */
  private respond (pending: HalfOpen, route: Route): void {
    if (pending.response != null) {
      pending.repeated = pending.sentAt != null
      pending.sentAt ??= this.context.clock.now()
      route.send(pending.response)
    }
  }

  private prune (keep: number): void {
    const now = this.context.clock.now()

    for (const [key, { index, createdAt }] of this.halfOpen) {
      if (this.halfOpen.size <= keep && now - createdAt < HALF_OPEN_LIFETIME) {
        return
      }

      this.halfOpen.delete(key)
      this.sessions.free(index)
    }
  }
}
