import { yamux } from '@libp2p/yamux'
import { RDPResetError } from '../rdp/index.ts'
import { drained } from '../rdp/internal.ts'
import type { MessageStream, StreamMuxerFactory } from '@libp2p/interface'
import type { AbstractStream, AbstractStreamMuxer } from '@libp2p/utils'

/**
 * A frame is delivered only when whole, and yamux would make one as large as
 * the window: a large write would then stop and wait, and hold up other streams
 */
const MAX_FRAME = 128 * 1024

const MAX_WINDOW = 8 * 2 ** 20

const stock = yamux({
  // RDP watches the peer. yamux needs its pings only to size windows by the round trip.
  keepAliveInterval: 300_000,

  // a dialer may open streams before our gater has answered
  maxEarlyStreams: 128,
  streamOptions: {
    maxStreamWindowSize: MAX_WINDOW,

    // a paused stream must hold a full window, and what its reader has put back
    maxReadBufferLength: MAX_WINDOW + 2 ** 20
  }
})()

/**
 * Gives streams turns on a full connection. Stock yamux stops them all and wakes
 * them in a fixed order, so that the first with plenty to send starves the rest.
 * Here each stops only after a frame of its own, and so gets one in every turn.
 */
class RoundRobin {
  private readonly connection: MessageStream
  private readonly waiting = new Set<MessageStream>()

  constructor (connection: MessageStream) {
    this.connection = connection
  }

  isWaiting (stream: MessageStream): boolean {
    return this.waiting.has(stream)
  }

  wait (stream: MessageStream): void {
    const first = this.waiting.size === 0

    this.waiting.add(stream)

    if (first) {
      // if the connection fails, its streams hear of it another way
      drained(this.connection).then(() => { this.wake() }, () => {})
    }
  }

  private wake (): void {
    const streams = [...this.waiting]

    this.waiting.clear()
    streams.forEach(stream => stream.safeDispatchEvent('drain'))
  }
}

function adapt (stream: AbstractStream, connection: MessageStream, roundRobin: RoundRobin): AbstractStream {
  const sendData = stream.sendData.bind(stream)
  let { maxMessageSize = MAX_FRAME } = stream

  stream.onDrain = async options => drained(stream, options)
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

  return Object.defineProperty(stream, 'maxMessageSize', {
    get: () => Math.min(maxMessageSize, MAX_FRAME),
    set: (size: number) => { maxMessageSize = size }
  })
}

/**
 * Stock yamux on the wire. Its streams get bounded frames, fair turns and an
 * `onDrain` that waits every time, and they fail when their connection does.
 */
export const muxerFactory: StreamMuxerFactory = {
  protocol: stock.protocol,

  createStreamMuxer (connection: MessageStream) {
    // yamux would end them cleanly, and a cut transfer would look complete. This listener runs before its own.
    connection.addEventListener('close', event => {
      for (const stream of muxer.streams.filter(stream => stream.remoteWriteStatus !== 'closed')) {
        stream.abort(event.error ?? new RDPResetError('the connection closed before the peer had ended this stream'))
      }
    })

    const muxer = stock.createStreamMuxer(connection) as AbstractStreamMuxer
    const roundRobin = new RoundRobin(connection)
    const onCreateStream = muxer.onCreateStream.bind(muxer)
    const onRemoteStream = muxer.onRemoteStream.bind(muxer)

    muxer.onCreateStream = options => adapt(onCreateStream(options) as AbstractStream, connection, roundRobin)
    muxer.onRemoteStream = stream => { onRemoteStream(adapt(stream, connection, roundRobin)) }

    return muxer
  }
}
