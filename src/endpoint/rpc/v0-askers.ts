import { decode, encode } from '../../wire/codec.ts'
import { MAX_BODY_LENGTH, NONCE_LENGTH } from '../../wire/message.ts'
import { dropMessage } from '../context.ts'
import { AMPLIFICATION_FACTOR } from '../guard/amplification.ts'
import type { Inbound } from './handlers.ts'
import type { MessageSource, RequestHandler } from './interface.ts'
import type { Exchange } from '../../wire/message.ts'
import type { Context } from '../context.ts'

const MAX_WAITING = 4096

/**
 * A v0 node does not pad its requests, so it gets a long reply only once a ping has proven its address
 */
export class V0Askers {
  private readonly context: Context
  private readonly prove: (from: MessageSource) => Promise<boolean>
  private waiting = 0

  constructor (context: Context, prove: (from: MessageSource) => Promise<boolean>) {
    this.context = context
    this.prove = prove
  }

  /**
   * Tells whether it has taken the request over, to `serve` it later
   */
  intercept<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound, serve: (inbound: Inbound) => void): boolean {
    const { extensions, verified } = inbound.from

    if (extensions || verified || exchange.replyRoom == null || this.waiting >= MAX_WAITING) {
      return false
    }

    this.waiting++
    this.vet(exchange, handler, inbound)
      .then(vetted => {
        if (!this.context.signal.aborted) {
          serve(vetted)
        }
      })
      .catch((error: unknown) => { dropMessage(this.context, error) })
      .finally(() => { this.waiting-- })

    return true
  }

  /**
   * Pings only if the whole reply, with the ping that admits the asker to our table, is more than it has earned
   */
  private async vet<Request, Response> (exchange: Exchange<Request, Response>, handler: RequestHandler<Request, Response>, inbound: Inbound): Promise<Inbound> {
    const { from, payload, overhead } = inbound
    const whole = await handler(decode(exchange.request.body, payload.subarray(NONCE_LENGTH)), { ...from, verified: true }, MAX_BODY_LENGTH)
    const needed = 2 * (overhead + NONCE_LENGTH) + (whole === undefined ? 0 : encode(exchange.reply.body, whole).length)

    if (needed <= AMPLIFICATION_FACTOR * (overhead + payload.length)) {
      return inbound
    }

    return { ...inbound, from: { ...from, verified: await this.prove(from) }, spent: overhead + NONCE_LENGTH }
  }
}
