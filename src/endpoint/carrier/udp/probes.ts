import { toHex } from '../../../base/index.ts'
import { PROBE_TOKEN_LENGTH, decode, probePacket } from '../../../wire/index.ts'
import { drop } from '../../context.ts'
import type { UdpRoute } from './socket.ts'
import type { Context } from '../../context.ts'

const PROBE_LENGTH = 2 + PROBE_TOKEN_LENGTH

export type ProbeHandler = (route: UdpRoute, isAnswer: boolean) => void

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
      drop(this.context, 'malformed', route)
      return
    }

    const { token, isAnswer } = decode(probePacket, packet)
    const handler = this.expected.get(toHex(token))

    // whoever has us probe a mapping answers, to refresh it, and nobody here waits for that
    if (handler == null && !isAnswer) {
      drop(this.context, 'unexpected', route)
    }

    handler?.(route, isAnswer)
  }
}
