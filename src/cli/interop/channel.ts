import { Hook } from '../../base/index.ts'
import { writeInitiation } from '../../crypto/noise.ts'
import { HandshakeKeys, Session } from '../../endpoint/internal.ts'
import { BASE_PACKET_SIZE, Challenge, ChallengeReply, Close, DATA_OVERHEAD, MIN_CHALLENGE_LENGTH, NONCE_LENGTH, PacketKind, SenderFlag, decode, encode, initiationPacket, initiationPayload, responsePacket, responsePayload } from '../../wire/index.ts'
import { demand, sameBytes } from './outcome.ts'
import { readReply } from './speaker.ts'
import type { Trial } from './pace.ts'
import type { Speaker } from './speaker.ts'
import type { Route } from '../../endpoint/internal.ts'
import type { Address, Exchange, Message, ValueOf } from '../../wire/index.ts'

export interface Frame {
  readonly code: number
  readonly data: Buffer
}

/**
 * In a channel a request or reply starts with `flags [1] · nonce [4]`
 */
const PREFIX_LENGTH = 1 + NONCE_LENGTH

/**
 * The probe's end of a channel: keys, and nothing that would mend or hide a fault
 */
export class BareChannel {
  readonly speaker: Speaker
  readonly observed: Address
  readonly frames = new Hook<[Frame]>()
  private readonly session: Session
  private readonly route: Route
  private lastPacket: Uint8Array = new Uint8Array(0)

  private constructor (speaker: Speaker, session: Session, observed: Address) {
    this.speaker = speaker
    this.session = session
    this.observed = observed
    this.route = { kind: 'udp', key: '', address: speaker.setting.peer.address, maxPacketSize: () => BASE_PACKET_SIZE, send: packet => { speaker.transmit(this.lastPacket = packet) } }
    speaker.arrivals.on(({ packet }) => { this.receive(packet) })
  }

  /**
   * Resolves with the peer's refusal, if that is its answer
   */
  static async open (speaker: Speaker): Promise<BareChannel | 'denied' | 'full'> {
    const { platform, pace, peer, networkKey } = speaker.setting
    const keys = new HandshakeKeys(platform, speaker.seed, networkKey)
    const remoteStatic = keys.staticKeyOf(peer.id)
    const index = platform.random.uint32()
    demand(remoteStatic != null, 'the peer\'s ID is not a usable Ed25519 key')

    const noise = writeInitiation(keys.party(peer.id), keys.ephemeral(), remoteStatic, encode(initiationPayload, { id: speaker.id, senderIndex: index, resumes: false }))
    const response = await pace.until(speaker.arrivals, {
      send: () => { speaker.transmit(encode(initiationPacket, { kind: PacketKind.initiation, noise: noise.message })) },
      match: ({ packet }) => packet[0] === PacketKind.response ? decode(responsePacket, packet) : undefined
    })
    demand(response != null, 'no response to the initiation')
    demand(response.receiverIndex === index, 'the response does not repeat our index')

    const answer = noise.readResponse(response.noise)
    const { status, senderIndex, observed } = decode(responsePayload, answer.payload)

    if (status !== 'accepted') {
      return status
    }

    demand(observed != null, 'the response does not say where it saw us')

    return new BareChannel(speaker, new Session(platform.crypto, answer.keys, index, senderIndex), observed)
  }

  send<T> (message: Message<T>, body: T): void {
    this.sendFrame(message.code, encode(message.body, body))
  }

  /**
   * Returns the packet as it went
   */
  sendFrame (code: number, ...parts: Uint8Array[]): Uint8Array {
    this.session.send(this.route, code, parts)

    return this.lastPacket
  }

  async until<T> (trial: Trial<Frame, T>): Promise<T | undefined> {
    return this.speaker.setting.pace.until(this.frames, trial)
  }

  /**
   * A request's frame, and what picks out its reply
   */
  prepare<Request> (exchange: Exchange<Request, unknown>, body: Request): { data: Buffer, match(frame: Frame): Frame | undefined } {
    const nonce = this.speaker.setting.platform.random.bytes(NONCE_LENGTH)

    return {
      data: Buffer.concat([Uint8Array.of(SenderFlag.extensions), nonce, encode(exchange.request.body, body)]),
      match: frame => sameBytes(frame.data.subarray(1, PREFIX_LENGTH), nonce) ? frame : undefined
    }
  }

  async ask<Request, Reply> (exchange: Exchange<Request, Reply>, body: Request, patience?: number): Promise<Reply> {
    const { data, match } = this.prepare(exchange, body)
    const reply = await this.until({ match, patience, send: () => { this.sendFrame(exchange.request.code, data) } })
    demand(reply != null, `no reply to ${exchange.request.name} in the channel`)

    return readReply(exchange.reply, reply.code, reply.data.subarray(PREFIX_LENGTH))
  }

  /**
   * Answers the peer's requests of one kind, until the returned function is called
   */
  serve<Request, Reply> ({ request, reply }: Exchange<Request, Reply>, handler: (body: Request) => Reply): () => void {
    return this.frames.on(({ code, data }) => {
      if (code === request.code) {
        const body = encode(reply.body, handler(decode(request.body, data.subarray(PREFIX_LENGTH))))
        this.sendFrame(reply.code, Uint8Array.of(SenderFlag.extensions), data.subarray(1, PREFIX_LENGTH), body)
      }
    })
  }

  /**
   * The reply that returns our token, if one comes
   */
  async challenge (attempts?: number): Promise<ValueOf<typeof ChallengeReply.body> | undefined> {
    const token = this.speaker.setting.platform.random.uint32()
    const frame = Buffer.alloc(MIN_CHALLENGE_LENGTH)
    frame.set(encode(Challenge.body, { token }))

    return this.until({
      attempts,
      send: () => { this.sendFrame(Challenge.code, frame) },
      match: ({ code, data }) => {
        const reply = code === ChallengeReply.code ? decode(ChallengeReply.body, data) : undefined

        return reply?.token === token ? reply : undefined
      }
    })
  }

  close (): void {
    this.send(Close, {})
  }

  private receive (packet: Buffer): void {
    const plaintext = packet[0] === PacketKind.data && packet.length >= DATA_OVERHEAD ? this.session.open(Buffer.from(packet)) : undefined

    if (plaintext == null) {
      return
    }

    const frame = { code: plaintext[0], data: Buffer.from(plaintext.subarray(1)) }

    try {
      if (frame.code === Challenge.code) {
        this.send(ChallengeReply, { ...decode(Challenge.body, frame.data), observed: undefined })
      }

      this.frames.emit(frame)
    } catch {
      // a request of the peer's that we cannot read goes unanswered, and the check that needed it fails
    }
  }
}
