import { ConnectionClosedError } from '@libp2p/interface'
import { yamux } from '@libp2p/yamux'
import { asError } from '../base/index.ts'
import { RDPResetError } from '../rdp/index.ts'
import { adapt, isMidWrite } from './muxed-stream.ts'
import { RoundRobin } from './round-robin.ts'
import type { MessageStream, StreamMuxerFactory } from '@libp2p/interface'
import type { AbstractStream, AbstractStreamMuxer } from '@libp2p/utils'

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

function adaptStreams (muxer: AbstractStreamMuxer, connection: MessageStream): void {
  const roundRobin = new RoundRobin(connection)
  const onCreateStream = muxer.onCreateStream.bind(muxer)
  const onRemoteStream = muxer.onRemoteStream.bind(muxer)

  muxer.onCreateStream = options => adapt(onCreateStream(options) as AbstractStream, connection, roundRobin)
  muxer.onRemoteStream = stream => { onRemoteStream(adapt(stream, connection, roundRobin)) }
}

/**
 * yamux ends every stream cleanly when either side hangs up or the connection fails, and a cut transfer would look complete
 */
function failCutStreams (muxer: AbstractStreamMuxer, connection: MessageStream, cause: () => Error | undefined): void {
  const onTransportClosed = muxer.onTransportClosed.bind(muxer)
  const close = muxer.close.bind(muxer)

  muxer.onTransportClosed = () => {
    for (const stream of muxer.streams.filter(stream => stream.remoteWriteStatus !== 'closed')) {
      stream.abort(cause() ?? new RDPResetError('the connection closed before the peer had ended this stream'))
    }

    onTransportClosed()
  }

  muxer.close = async options => {
    for (const stream of muxer.streams.filter(isMidWrite)) {
      stream.abort(new ConnectionClosedError('the connection was closed while this stream was being written'))
    }

    try {
      await close(options)
    } catch (err) {
      // libp2p would leave it open, though it takes no more streams
      connection.abort(asError(err))
      throw err
    }
  }
}

/**
 * Stock yamux on the wire. test/transport/assumptions.spec.ts checks what this relies on inside it.
 */
export const muxerFactory: StreamMuxerFactory = {
  protocol: stock.protocol,

  createStreamMuxer (connection: MessageStream) {
    let failure: Error | undefined

    // yamux would never hear of the close, and its timer would run for ever
    if (connection.status !== 'open') {
      throw new ConnectionClosedError('the connection closed while it was being upgraded')
    }

    // yamux drops the error. This listener runs before its own.
    connection.addEventListener('close', ({ error }) => { failure = error })

    const muxer = stock.createStreamMuxer(connection) as AbstractStreamMuxer
    adaptStreams(muxer, connection)
    failCutStreams(muxer, connection, () => failure)
    connection.resume()

    return muxer
  }
}
