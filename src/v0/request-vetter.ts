import { AMPLIFICATION_FACTOR, MAX_BODY_LENGTH, NONCE_LENGTH, decode, encode } from '../wire/index.ts'
import type { V0Directory } from './directory.ts'
import type { Inbound, RequestHandler, RequestVetter } from '../endpoint/internal.ts'
import type { Exchange } from '../wire/index.ts'

const MAX_WAITING = 4096

/**
 * A v0 node does not pad its requests, so it gets a long reply only once a ping has proven its address
 */
export class V0RequestVetter implements RequestVetter {
  private readonly peers: Pick<V0Directory, 'prove'>
  private waiting = 0

  constructor (peers: Pick<V0Directory, 'prove'>) {
    this.peers = peers
  }

  vet<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound): Promise<Inbound> | undefined {
    if (!inbound.from.extensions && !inbound.from.verified && exchange.replyRoom != null && this.waiting < MAX_WAITING) {
      this.waiting++

      return this.check(exchange, handler, inbound).finally(() => { this.waiting-- })
    }
  }

  /**
   * Pings only if the whole reply, with the ping that admits the asker to our table, is more than it has earned
   */
  private async check<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound): Promise<Inbound> {
    const { from, payload, overhead } = inbound
    const whole = await handler(decode(exchange.request.body, payload.subarray(NONCE_LENGTH)), { ...from, verified: true }, MAX_BODY_LENGTH)
    const needed = 2 * (overhead + NONCE_LENGTH) + (whole === undefined ? 0 : encode(exchange.reply.body, whole).length)

    if (needed <= AMPLIFICATION_FACTOR * (overhead + payload.length)) {
      return inbound
    }

    return { ...inbound, from: { ...from, verified: await this.peers.prove(from) }, spent: overhead + NONCE_LENGTH }
  }
}
