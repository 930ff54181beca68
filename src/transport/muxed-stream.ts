import { raceSignal } from 'race-signal'
import { Uint8ArrayList } from 'uint8arraylist'
import { RDPResetError } from '../rdp/index.ts'
import { compact, drained } from '../rdp/internal.ts'
import type { RoundRobin } from './round-robin.ts'
import type { MessageStream } from '@libp2p/interface'
import type { AbstractStream } from '@libp2p/utils'

/**
 * A frame is delivered only when whole, and yamux would make one as large as
 * the window: a large write would then stop and wait, and hold up other streams
 */
const MAX_FRAME = 128 * 1024

/**
 * A stream listens to its own `drain`
 */
const OWN_DRAIN_LISTENERS = 1

function takeTurns (stream: AbstractStream, connection: MessageStream, roundRobin: RoundRobin): void {
  const sendData = stream.sendData.bind(stream)
  let { maxMessageSize = MAX_FRAME } = stream

  stream.onMuxerNeedsDrain = stream.onMuxerDrain = () => {}
  stream.sendData = data => {
    // a window update wakes a stream too, and must not let it jump the queue
    if (roundRobin.isWaiting(stream)) {
      return { sentBytes: 0, canSendMore: false }
    }

    const result = sendData(data)

    if (!result.canSendMore && connection.writableNeedsDrain) {
      roundRobin.wait(stream)
    }

    return result
  }

  Object.defineProperty(stream, 'maxMessageSize', {
    get: () => Math.min(maxMessageSize, MAX_FRAME),
    set: (size: number) => { maxMessageSize = size }
  })
}

/**
 * The stock `close` hangs or resolves if the stream fails meanwhile. A second
 * call, such as the muxer's as it hangs up, would not wait for the last bytes.
 */
function closeTruly (stream: AbstractStream): void {
  const close = stream.close.bind(stream)
  let closing: Promise<void> | undefined

  stream.close = async options => {
    if (stream.writeStatus === 'closed') {
      return
    }

    // only the first caller is told of a failure
    closing = closing?.catch(() => {}) ?? new Promise((resolve, reject) => {
      stream.addEventListener('close', ({ error }) => {
        if (error == null && stream.writeBufferLength === 0) {
          resolve()
        } else {
          reject(error ?? new RDPResetError(`the connection closed with ${stream.writeBufferLength} bytes of this stream unsent`))
        }
      })
      close().then(resolve, reject)
    })

    // a caller whose signal has already fired leaves nobody to hear of one
    closing.catch(() => {})
    await raceSignal(closing, options?.signal)
  }
}

/**
 * A paused reader may still have bytes to take after the peer has hung up, and yamux would throw as it grants that peer more
 */
function resumeAnyTime (stream: AbstractStream, connection: MessageStream): void {
  const sendResume = stream.sendResume.bind(stream)

  stream.sendResume = () => {
    if (connection.status === 'open') {
      sendResume()
    }
  }
}

/**
 * A frame that waits to be read must not keep the other streams' frames alive
 */
function keepOnlyOwnBytes (stream: AbstractStream): void {
  const onData = stream.onData.bind(stream)

  stream.onData = data => {
    const waits = stream.readStatus === 'paused' || stream.listenerCount('message') === 0

    onData(waits ? Uint8ArrayList.fromUint8Arrays(compact([...new Uint8ArrayList(data)])) : data)
  }
}

/**
 * Gives a stream of yamux bounded frames, fair turns, an `onDrain` that waits every time, and a `close` that tells the truth
 */
export function adapt (stream: AbstractStream, connection: MessageStream, roundRobin: RoundRobin): AbstractStream {
  stream.onDrain = async options => drained(stream, options)
  takeTurns(stream, connection, roundRobin)
  keepOnlyOwnBytes(stream)
  closeTruly(stream)
  resumeAnyTime(stream, connection)

  return stream
}

/**
 * Whether a writer is waiting for room, and so has more to say
 */
export function isMidWrite (stream: AbstractStream): boolean {
  return stream.writeStatus === 'writable' && stream.writableNeedsDrain && stream.listenerCount('drain') > OWN_DRAIN_LISTENERS
}
