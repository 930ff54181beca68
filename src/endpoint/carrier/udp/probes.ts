import { toHex } from '../../../base/bytes.ts'
import { PROBE_TOKEN_LENGTH, PacketKind, probePacket } from '../../../wire/channel.ts'
import { decode, encode } from '../../../wire/codec.ts'
import type { UdpRoute } from './socket.ts'
import type { Context } from '../../context.ts'

export const PROBE_LENGTH = 2 + PROBE_TOKEN_LENGTH

export type ProbeHandler = (route: UdpRoute, isAnswer: boolean) => void

export function encodeProbe (token: Uint8Array, isAnswer = false): Uint8Array {
  return encode(probePacket, { kind: PacketKind.probe, isAnswer, token })
}

/**
 * Hands each probe to whoever waits for its token. A probe proves only that a packet got in.
 */
export class Probes {
  private readonly context: Context
  private readonly expected = new Map<string, ProbeHandler>()

  constructor (context: Context) {
    this.context = context
  }

  newToken (): Uint8Array {
    return this.context.random.bytes(PROBE_TOKEN_LENGTH)
  }

  /**
   * Listens until the returned function is called
   */
  expect (token: Uint8Array, handler: ProbeHandler): () => void {
    const key = toHex(token)
    this.expected.set(key, handler)

    return () => { this.expected.delete(key) }
  }

  handlePacket (packet: Uint8Array, route: UdpRoute): void {
    if (packet.length !== PROBE_LENGTH) {
      this.context.rejected.malformed++
      return
    }

    const { token, isAnswer } = decode(probePacket, packet)
    const handler = this.expected.get(toHex(token))

    if (handler == null) {
      this.context.rejected.unexpected++
    }

    handler?.(route, isAnswer)
  }
}
