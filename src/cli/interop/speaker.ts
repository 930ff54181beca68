import { Hook } from '../../base/index.ts'
import { KEY_LENGTH } from '../../crypto/backend.ts'
import { Signatures } from '../../endpoint/internal.ts'
import { AMPLIFICATION_FACTOR, ENVELOPE_OVERHEAD, HEADER_LENGTH, NONCE_LENGTH, PacketKind, Ping, SenderFlag, WILDCARD, ZERO_ID, decode, decodeEnvelope, encode, familyOf, idFromBytes, scopeOf } from '../../wire/index.ts'
import { demand } from './outcome.ts'
import type { Pace } from './pace.ts'
import type { Signer } from '../../crypto/backend.ts'
import type { Platform, Socket } from '../../platform/interface.ts'
import type { Address, Envelope, Exchange, Message, NodeId } from '../../wire/index.ts'

export interface Setting {
  readonly platform: Platform
  readonly pace: Pace
  readonly networkKey?: Uint8Array

  /**
   * The ID is zero until the peer has first answered
   */
  readonly peer: { id: NodeId, readonly address: Address }
}

export interface Arrival {
  readonly packet: Buffer
  readonly from: Address
}

/**
 * How a request departs from the usual
 */
export interface Twist {
  flags?: number
  destination?: NodeId
  padding?: number
  forged?: boolean
  attempts?: number
}

export function hexCode (code: number): string {
  return `0x${code.toString(16).padStart(2, '0')}`
}

export function readReply<T> (message: Message<T>, code: number, body: Uint8Array): T {
  demand(code === message.code, `the reply has type ${hexCode(code)}, not ${hexCode(message.code)}`)

  return decode(message.body, body)
}

/**
 * One identity on one raw socket. It has none of the endpoint's tolerance: what is wrong with a reply is thrown.
 */
export class Speaker {
  readonly setting: Setting
  readonly seed: Uint8Array
  readonly signer: Signer
  readonly id: NodeId
  readonly arrivals = new Hook<[Arrival]>()

  /**
   * Answering a ping proves our address to the peer
   */
  answersPings = true
  private readonly flags: number
  private readonly signatures: Signatures
  private socket?: Socket

  constructor (setting: Setting, dialect: 'v0' | 'extensions') {
    const { crypto, random } = setting.platform
    this.setting = setting
    this.flags = dialect === 'v0' ? 0 : SenderFlag.extensions
    this.seed = random.bytes(KEY_LENGTH)
    this.signer = crypto.signer(this.seed)
    this.id = idFromBytes(this.signer.publicKey)
    this.signatures = new Signatures(crypto, this.signer, setting.networkKey)
  }

  async open (): Promise<this> {
    const { platform, peer: { address: { host } } } = this.setting
    const local = scopeOf(host) === 'loopback' ? { 4: '127.0.0.1', 6: '::1' } : WILDCARD

    this.socket = await platform.network.bind({ host: local[familyOf(host)], port: 0 }, { onPacket: (packet, from) => { this.receive(Buffer.from(packet), from) }, onError: () => {} })

    return this
  }

  async close (): Promise<void> {
    await this.socket?.close()
  }

  /**
   * Whether this is our socket's own address, with no NAT between
   */
  isAt ({ host, port }: Address): boolean {
    return port === this.socket?.address.port && this.setting.platform.network.interfaces().some(local => local.host === host)
  }

  transmit (packet: Uint8Array): void {
    this.socket?.send(packet, this.setting.peer.address)
  }

  async tell<T> (message: Message<T>, body: T): Promise<void> {
    await this.setting.pace.turn()
    this.transmit(this.seal(message.code, encode(message.body, body), {}))
  }

  /**
   * Whatever comes back with the request's nonce, unchecked
   */
  async poke<Request> (exchange: Exchange<Request, unknown>, body: Request, twist: Twist = {}): Promise<Buffer | undefined> {
    const { pace, platform } = this.setting
    const nonce = Buffer.from(platform.random.bytes(NONCE_LENGTH))
    const payload = Buffer.concat([nonce, encode(exchange.request.body, body)])
    const earning = this.flags === 0 || exchange.replyRoom == null ? 0 : Math.ceil((exchange.replyRoom + ENVELOPE_OVERHEAD + NONCE_LENGTH) / AMPLIFICATION_FACTOR)
    const padding = Buffer.alloc(twist.padding ?? Math.max(0, earning - ENVELOPE_OVERHEAD - payload.length))
    const request = this.seal(exchange.request.code, Buffer.concat([payload, padding]), { ...(exchange.anonymous === true ? { destination: ZERO_ID } : {}), ...twist })

    return pace.until(this.arrivals, {
      attempts: twist.attempts,
      send: () => { this.transmit(request) },
      match: ({ packet }) => packet[0] === PacketKind.signed && nonce.equals(packet.subarray(HEADER_LENGTH, HEADER_LENGTH + NONCE_LENGTH)) ? packet : undefined
    })
  }

  /**
   * The envelope of a reply, which must be the peer's and for us
   */
  unseal (packet: Buffer): Envelope {
    const envelope = decodeEnvelope(packet)

    demand(envelope != null, 'the reply\'s header is wrong in its magic, version, length or source')
    demand(this.signatures.verify(envelope), 'the reply\'s signature does not verify')
    demand(envelope.source === this.setting.peer.id, `the reply is from another node, ${envelope.source}`)
    demand(envelope.destination === this.id, 'the reply\'s destination is not the asker')

    return envelope
  }

  read<Reply> ({ request, reply }: Exchange<unknown, Reply>, packet?: Buffer): Reply {
    demand(packet != null, `no reply to ${request.name}`)

    const { code, body } = this.unseal(packet)

    return readReply(reply, code, body.subarray(NONCE_LENGTH))
  }

  async ask<Request, Reply> (exchange: Exchange<Request, Reply>, body: Request, twist?: Twist): Promise<Reply> {
    return this.read(exchange, await this.poke(exchange, body, twist))
  }

  private seal (code: number, payload: Uint8Array, { flags = this.flags, destination = this.setting.peer.id, forged = false }: Twist): Uint8Array {
    const packet = this.signatures.seal({ code, flags, source: this.id, destination }, payload)
    packet[HEADER_LENGTH + payload.length] ^= Number(forged)

    return packet
  }

  private receive (packet: Buffer, from: Address): void {
    const envelope = decodeEnvelope(packet)

    if (this.answersPings && envelope?.code === Ping.request.code && envelope.destination === this.id && this.signatures.verify(envelope)) {
      this.transmit(this.seal(Ping.reply.code, envelope.body.subarray(0, NONCE_LENGTH), { destination: envelope.source }))
    }

    this.arrivals.emit({ packet, from })
  }
}
