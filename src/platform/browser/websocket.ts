import { isIP } from '@chainsafe/is-ip'
import { raceSignal } from 'race-signal'
import { MAX_WEB_PACKET, formatAddress, scopeOf } from '../../wire/index.ts'
import { SUBPROTOCOL } from '../web.ts'
import { pageClock } from './clock.ts'
import type { WebAddress } from '../../wire/index.ts'
import type { Web, WebConnection, WebConnectionEvents } from '../web.ts'

/**
 * With this many bytes waiting to go, further packets are dropped
 */
const MAX_BUFFERED = 512 * 1024

function isLoopback (host: string): boolean {
  return isIP(host) ? scopeOf(host) === 'loopback' : host === 'localhost'
}

function obstacle ({ scheme, host, certHash }: WebAddress): string | undefined {
  if (scheme === 'wss' && certHash != null) {
    return 'a browser accepts no self-made certificate for a WebSocket; use the node\'s webrtc-direct address, or give it a certificate from a CA'
  }

  if (scheme === 'ws' && globalThis.location?.protocol === 'https:' && !isLoopback(host)) {
    return 'an https page may not open a WebSocket without TLS'
  }
}

/**
 * A browser hides from the page why a connection failed
 */
function failure ({ scheme }: WebAddress): Error {
  return new Error(`the WebSocket did not open: nothing listens there${scheme === 'wss' ? ', its certificate is not from a CA,' : ''} or it was blocked; the browser's console says which`)
}

async function dial (address: WebAddress, events: WebConnectionEvents, signal: AbortSignal): Promise<WebConnection> {
  signal.throwIfAborted()

  const socket = new WebSocket(`${address.scheme}://${formatAddress(address)}${address.path ?? '/'}`, SUBPROTOCOL)
  const close = (): void => {
    socket.onopen = socket.onmessage = socket.onclose = null
    socket.close()
  }
  const fail = (reason: string): void => {
    close()
    events.onClose(new Error(reason))
  }

  socket.binaryType = 'arraybuffer'

  try {
    await raceSignal(new Promise((resolve, reject) => {
      socket.onopen = resolve
      socket.onclose = () => { reject(failure(address)) }
    }), signal)
  } catch (error) {
    close()
    throw error
  }

  socket.onclose = ({ code }) => { fail(`the WebSocket closed with code ${code}`) }
  socket.onmessage = ({ data }: MessageEvent<unknown>) => {
    if (data instanceof ArrayBuffer && data.byteLength <= MAX_WEB_PACKET) {
      events.onPacket(new Uint8Array(data))
      pageClock.catchUp()
    } else {
      fail('the server sent a message that is no packet')
    }
  }

  return {
    scheme: address.scheme,
    send (packet) {
      if (socket.bufferedAmount >= MAX_BUFFERED) {
        events.onDrop?.()
      } else if (socket.readyState === WebSocket.OPEN) {
        socket.send(packet as Uint8Array<ArrayBuffer>)
      }
    },
    close
  }
}

export const pageWebSocket: Web = { obstacle, dial }
