import { NO_BYTES, asError, within } from '../../base/index.ts'
import { codeOf } from '../../platform/files.ts'
import { batches } from '../pipe/batches.ts'
import type { Clock } from '../../base/index.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { Socket } from 'node:net'

/**
 * When one direction fails, how long the other has to deliver what it already holds
 */
const FLUSH_TIMEOUT = 5_000

/**
 * For both ends. Keep-alive frees the connections of hosts that have vanished.
 */
export const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }

/**
 * Closes with an RST, so that the other end does not take a cut for the end
 */
export function reset (socket: Socket): void {
  // libuv refuses to reset a socket while it connects or sends its FIN
  if (socket.destroyed || socket.connecting || (socket.writableEnded && !socket.writableFinished)) {
    socket.destroy()
  } else {
    socket.resetAndDestroy()
  }
}

async function write (socket: Socket, bytes: Uint8Array): Promise<void> {
  await new Promise<void>((resolve, reject) => { socket.write(bytes, error => { error == null ? resolve() : reject(error) }) })
}

async function * read (socket: Socket): AsyncGenerator<Uint8Array> {
  yield * socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>

  // Node 20 reports a reset that comes together with the last bytes as a plain end, but an empty write then tells
  if (socket.writable && socket.writableLength === 0) {
    await write(socket, NO_BYTES).catch((error: unknown) => {
      // this is how a reset shows that came after the FIN
      if (codeOf(error) !== 'EPIPE') {
        throw error
      }
    })
  }
}

async function deliver (stream: RDPStream, socket: Socket): Promise<void> {
  for await (const bytes of batches(stream)) {
    await write(socket, bytes)
  }

  await new Promise<void>((resolve, reject) => { socket.end((error?: Error | null) => { error == null ? resolve() : reject(error) }) })
}

/**
 * Carries a TCP connection over a stream until both directions have ended. Each end's FIN is passed on by
 * itself, a slow reader holds back the far writer, and a failure on either side resets the other and rejects.
 */
export async function splice (clock: Clock, socket: Socket, stream: RDPStream): Promise<void> {
  const directions = [stream.sink(read(socket)), deliver(stream, socket)]

  try {
    await Promise.all(directions)
  } catch (error) {
    if (socket.destroyed && !socket.readableEnded) {
      stream.abort(asError(error))
    }

    await within(clock, FLUSH_TIMEOUT, Promise.allSettled(directions))
    stream.abort(asError(error))
    reset(socket)
    throw error
  }
}
