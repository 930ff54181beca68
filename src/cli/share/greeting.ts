/**
 * How a stream that is opened by a ticket begins. The caller sends a greeting, and waits for the verdict before it sends more.
 */

import { concat } from '../../base/index.ts'
import { RDPResetError } from '../../rdp/index.ts'
import { choice, decode, fixedBytes, struct, u48 } from '../../wire/index.ts'
import { SECRET_LENGTH } from './ticket.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Codec, ValueOf } from '../../wire/index.ts'

/**
 * A `standby` stream carries nothing: it proves the ticket, keeps the path open, and breaks when the peer goes.
 * `size` is how many bytes its sender has to send, or 0 if it does not know.
 */
export const greeting = struct({ secret: fixedBytes(SECRET_LENGTH), purpose: choice('data', 'standby'), size: u48 })
export const verdict = struct({ status: choice('accepted', 'wrong-secret', 'not-allowed', 'service-unreachable'), size: u48 })

export type TicketGreeting = ValueOf<typeof greeting>
export type TicketVerdict = ValueOf<typeof verdict>

/**
 * Leaves what follows the message in the stream
 */
async function readMessage<T> (stream: RDPStream, codec: Codec<T>, length: number): Promise<T> {
  const parts: Uint8Array[] = []
  let missing = length

  for await (const chunk of stream) {
    parts.push(chunk.subarray(0, missing))

    if (chunk.length > missing) {
      stream.unshift(chunk.subarray(missing))
    }

    missing -= chunk.length

    if (missing <= 0) {
      return decode(codec, concat(parts))
    }
  }

  throw new RDPResetError('the peer ended the stream before it had begun')
}

export async function readGreeting (stream: RDPStream): Promise<TicketGreeting> {
  return readMessage(stream, greeting, SECRET_LENGTH + 7)
}

export async function readVerdict (stream: RDPStream): Promise<TicketVerdict> {
  return readMessage(stream, verdict, 7)
}
