import { yamux } from '@libp2p/yamux'
import { drained } from '../rdp/drain.ts'
import { RDPResetError } from '../rdp/errors.ts'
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

function adapt<T extends AbstractStream> (stream: T): T {
  let { maxMessageSize = MAX_FRAME } = stream

  stream.onDrain = async options => drained(stream, options)

  return Object.defineProperty(stream, 'maxMessageSize', {
    get: () => Math.min(maxMessageSize, MAX_FRAME),
    set: (size: number) => { maxMessageSize = size }
  })
}

/**
 * Stock yamux on the wire. Its streams get bounded frames and an `onDrain`
 * that waits every time, and they fail when their connection does.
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
    const onCreateStream = muxer.onCreateStream.bind(muxer)
    const onRemoteStream = muxer.onRemoteStream.bind(muxer)

    muxer.onCreateStream = options => adapt(onCreateStream(options) as AbstractStream)
    muxer.onRemoteStream = stream => { onRemoteStream(adapt(stream)) }

    return muxer
  }
}
