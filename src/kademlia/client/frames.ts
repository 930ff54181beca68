import { TimeoutError } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { Alarm, asError } from '../../base/index.ts'
import { MalformedPacketError, Writer, decode, encode, maxRecordLength } from '../../wire/index.ts'
import { MAX_VALUE_SIZE } from '../record.ts'
import type { Clock } from '../../base/index.ts'
import type { Channel, MessageSource } from '../../endpoint/internal.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Codec } from '../../wire/index.ts'

/**
 * A transfer has this long, and beyond it must keep up this many bytes a ms: 16 kbit/s
 */
export const TRANSFER_TIMEOUT = 60_000
export const MIN_PACE = 2

export type OnProgress = (bytes: number) => void

export interface ReadWatch {
  readonly signal: AbortSignal
  onProgress(bytes: number): void
}

const PREFIX_LENGTH = 4

/**
 * Room for the fields around a record, and for those of later versions
 */
const FRAME_SLACK = 256
const MAX_FRAME_LENGTH = maxRecordLength(MAX_VALUE_SIZE) + FRAME_SLACK

export function frame<T> (codec: Codec<T>, value: T): Uint8ArrayList {
  const bytes = encode(codec, value)

  return new Uint8ArrayList(new Writer(PREFIX_LENGTH).uint(bytes.length, PREFIX_LENGTH).finish(), bytes)
}

/**
 * Each frame, or `undefined` for one over `limit`, which is passed over without being held
 */
export async function * frames (stream: RDPStream, onProgress: OnProgress, limit = MAX_FRAME_LENGTH): AsyncGenerator<Uint8Array | undefined> {
  const buffer = new Uint8ArrayList()
  let unwanted = 0

  for await (const chunk of stream) {
    const dropped = Math.min(unwanted, chunk.byteLength)
    unwanted -= dropped
    onProgress(chunk.byteLength)
    buffer.append(chunk.subarray(dropped))

    while (buffer.byteLength >= PREFIX_LENGTH) {
      const end = PREFIX_LENGTH + buffer.getUint32(0)

      if (end - PREFIX_LENGTH > MAX_FRAME_LENGTH) {
        throw new MalformedPacketError(`a frame over the limit of ${MAX_FRAME_LENGTH} bytes`)
      }

      if (end - PREFIX_LENGTH > limit) {
        unwanted = Math.max(0, end - buffer.byteLength)
        yield undefined
      } else if (buffer.byteLength >= end) {
        yield buffer.subarray(PREFIX_LENGTH, end)
      } else {
        break
      }

      buffer.consume(end - unwanted)
    }
  }

  if (buffer.byteLength > 0) {
    throw new MalformedPacketError('the stream ended within a frame')
  }
}

/**
 * Reads a stream of one frame to its end
 */
export async function readOne<T> (stream: RDPStream, codec: Codec<T>, limit: number, onProgress: OnProgress): Promise<T | undefined> {
  const seen: Array<Uint8Array | undefined> = []

  for await (const bytes of frames(stream, onProgress, limit + FRAME_SLACK)) {
    if (seen.push(bytes) > 1) {
      break
    }
  }

  if (seen.length !== 1) {
    throw new MalformedPacketError('expected exactly one frame')
  }

  return seen[0] == null ? undefined : decode(codec, seen[0])
}

export function sourceOf (channel: Channel): MessageSource {
  const { address, kind } = channel.path

  return { id: channel.peer, address, arrivedBy: kind, fresh: true, verified: true, extensions: true, serving: false, dualStack: false, channel }
}

/**
 * RDP notices a peer that has gone, but not one that dawdles
 */
export async function guardTransfer<T> (clock: Clock, stream: RDPStream, signal: AbortSignal | undefined, use: (onProgress: OnProgress) => Promise<T>): Promise<T> {
  const abort = (): void => { stream.abort(asError(signal?.reason)) }
  const alarm = new Alarm(clock, () => { stream.abort(new TimeoutError(`a transfer ran at under ${8 * MIN_PACE} kbit/s`)) })
  let deadline = clock.now() + TRANSFER_TIMEOUT

  alarm.set(deadline)
  signal?.addEventListener('abort', abort)

  try {
    return await use(bytes => { alarm.set(deadline += bytes / MIN_PACE) })
  } catch (err) {
    stream.abort(asError(err))
    throw err
  } finally {
    alarm.clear()
    signal?.removeEventListener('abort', abort)
  }
}
