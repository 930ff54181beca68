import { asError, within } from '../base/index.ts'
import { BadAnswerError } from './errors.ts'
import type { GatewayLink, MappingContext } from './client.ts'
import type { Address } from '../wire/index.ts'

/**
 * The ms to wait after each sending: the start of RFC 6886's schedule, cut off at 3 s since the node's start waits for it
 */
const WAITS = [250, 500, 1_000, 1_250]

export interface GatewayQuestion<Answer> {
  readonly packet: Uint8Array
  readonly port: number

  /**
   * Where the packet goes too, if the gateway does not answer the first
   */
  readonly group?: Address

  /**
   * Returns `undefined` for what answers another question. It throws `BadAnswerError`
   * for what is malformed, and any other error for a refusal, which ends the exchange.
   */
  read(packet: Uint8Array): Answer | undefined
}

/**
 * Asks the gateway over UDP, from a fresh port, and hears nobody else
 */
export async function askGateway<Answer> ({ clock, network, log, counters }: MappingContext, { gateway, inside }: GatewayLink, question: GatewayQuestion<Answer>, signal: AbortSignal): Promise<Answer> {
  const { packet, port, group, read } = question
  const answered = Promise.withResolvers<Answer>()
  let failure = new Error('no answer')

  // a refusal may come just as the wait is aborted
  answered.promise.catch(() => {})

  const socket = await network.bind({ host: inside.host, port: 0 }, {
    onPacket: (reply, from) => {
      // SSDP is answered from any port
      if (from.host !== gateway || (group == null && from.port !== port)) {
        log.trace('ignored an answer from %a, which is not the gateway', from)
        return
      }

      try {
        const answer = read(reply)

        if (answer != null) {
          answered.resolve(answer)
        }
      } catch (error) {
        if (error instanceof BadAnswerError) {
          counters.bad_answers++
          failure = error
        } else {
          answered.reject(asError(error))
        }
      }
    },
    onError: code => { failure = failure instanceof BadAnswerError ? failure : new Error(`no answer, and a send failed with ${code}`) }
  })

  try {
    for (const [attempt, wait] of WAITS.entries()) {
      signal.throwIfAborted()
      socket.send(packet, { host: gateway, port })

      if (group != null && attempt > 0) {
        socket.send(packet, group, 1)
      }

      const answer = await within(clock, wait, answered.promise, signal)

      if (answer != null) {
        return answer
      }
    }

    throw failure
  } finally {
    await socket.close()
  }
}
