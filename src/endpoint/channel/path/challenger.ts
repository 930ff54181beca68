import { within } from '../../../base/async.ts'
import { Challenge, DATA_OVERHEAD, MIN_CHALLENGE_LENGTH } from '../../../wire/channel.ts'
import { Writer } from '../../../wire/codec.ts'
import type { Address } from '../../../wire/address.ts'
import type { Context } from '../../context.ts'
import type { Session } from '../handshake/session.ts'
import type { Route } from '../interface.ts'

/**
 * How long each attempt waits, in time-outs
 */
const WAITS = [1, 1, 2, 2]
const MIN_TIMEOUT = 150

export interface ChallengeOptions {
  /**
   * What we expect the round trip to be
   */
  rtt: number
  session(): Session

  /**
   * The size of the whole packet
   */
  size?: number

  /**
   * Asked before each packet
   */
  allow?(size: number): boolean
}

export interface ChallengeResult {
  readonly rtt: number
  readonly observed?: Address
}

/**
 * Proves that a route delivers: only a peer that got the token can return it.
 * It validates paths, keeps them alive, measures them and probes their MTU.
 */
export class Challenger {
  private readonly context: Context
  private readonly open = new Map<number, { sentAt: number, answer(result: ChallengeResult | null): void }>()

  constructor (context: Context) {
    this.context = context
  }

  async challenge (route: Route, { rtt, session, allow, size = DATA_OVERHEAD + MIN_CHALLENGE_LENGTH }: ChallengeOptions): Promise<ChallengeResult | undefined> {
    const { clock, random } = this.context
    const { promise, resolve } = Promise.withResolvers<ChallengeResult | null>()
    const timeout = Math.max(MIN_TIMEOUT, 1.5 * rtt + 50)
    const tokens: number[] = []
    let result: ChallengeResult | null | undefined

    for (let attempt = 0; attempt < WAITS.length && result === undefined; attempt++) {
      const token = random.uint32() * 2 ** 16 + (random.uint32() >>> 16)
      tokens.push(token)
      this.open.set(token, { sentAt: clock.now(), answer: resolve })

      if (allow?.(size) !== false) {
        const frame = new Writer(size)
        Challenge.body.write(frame, { token })
        session().send(route, Challenge.code, [frame.zeros(size - DATA_OVERHEAD - frame.length).finish()])
      }

      result = await within(clock, WAITS[attempt] * timeout, promise)
    }

    tokens.forEach(token => this.open.delete(token))

    return result ?? undefined
  }

  handleReply (token: number, observed?: Address): void {
    const challenge = this.open.get(token)
    challenge?.answer({ rtt: this.context.clock.now() - challenge.sentAt, observed })
  }

  cancel (): void {
    this.open.forEach(({ answer }) => { answer(null) })
  }
}
