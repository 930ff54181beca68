import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { connect, isIP } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { WebSocket } from 'ws'
import { equals } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { SUBPROTOCOL, WEB_DIAL_TIMEOUT } from '../web.ts'
import { SOCKET_OPTIONS, WebSocketConnection } from './connection.ts'
import { httpProxyFor, openTunnel } from './http-proxy.ts'
import type { NamedAddress, WebAddress } from '../../wire/index.ts'
import type { WebConnection, WebConnectionEvents } from '../web.ts'
import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'

const REASONS = new Map([
  ['ECONNREFUSED', 'nothing listens there'],
  ['ECONNRESET', 'the other end closed the connection'],
  ['EHOSTUNREACH', 'there is no route to the host'],
  ['ENETUNREACH', 'there is no route to the host'],
  ['ENOTFOUND', 'the name has no address'],
  ['EAI_AGAIN', 'no DNS server answered'],
  ['ETIMEDOUT', 'the host did not answer']
])

/**
 * Other errors go by their code, since their messages can quote the other end
 */
function failure (step: string): (error: NodeJS.ErrnoException) => never {
  return ({ code, message }) => { throw new Error(`${step}: ${REASONS.get(code ?? '') ?? code ?? message}`) }
}

/**
 * The steps of one dial. If any fails, `abandon` ends them all.
 */
class WebSocketDial {
  private readonly sockets: Socket[] = []
  private readonly signal: AbortSignal

  /**
   * Whom the dial is waiting for
   */
  awaited = 'the host'

  constructor (signal: AbortSignal) {
    this.signal = signal
  }

  async run (address: WebAddress): Promise<WebSocketConnection> {
    const tcp = await this.reach(address)
    this.awaited = 'the server'

    return this.upgrade(address.scheme === 'wss' ? await this.secure(tcp, address) : tcp, address)
  }

  /**
   * In a later turn: we may be inside OpenSSL's handshake callback, and Node.js crashes if the socket under TLS is destroyed there
   */
  abandon (): void {
    setImmediate(() => { this.sockets.reverse().forEach(socket => socket.destroy()) })
  }

  private async reach (address: WebAddress): Promise<Socket> {
    const proxy = httpProxyFor(address, process.env)

    if (proxy == null) {
      return this.connect(address).catch(failure('cannot connect'))
    }

    this.awaited = `the HTTP proxy at ${formatAddress(proxy)}`

    // the proxy gets a password, so its certificate is checked
    const socket = await this.connect(proxy)
      .then(async tcp => proxy.secure ? this.startTls(tcp, proxy.host, true) : tcp)
      .catch(failure(`cannot connect to ${this.awaited}, which HTTPS_PROXY names`))

    await openTunnel(socket, proxy, address, this.signal)

    return socket
  }

  private async connect ({ host, port, family }: NamedAddress): Promise<Socket> {
    return this.until('connect', connect({ host, port, family, noDelay: true }))
  }

  private async startTls (socket: Socket, host: string, rejectUnauthorized: boolean): Promise<TLSSocket> {
    return this.until('secureConnect', connectTls({ socket, host, servername: isIP(host) === 0 ? host : undefined, ALPNProtocols: ['http/1.1'], rejectUnauthorized }))
  }

  private async until<Kind extends Socket> (event: string, socket: Kind): Promise<Kind> {
    this.sockets.push(socket.on('error', () => {}))
    await once(socket, event, { signal: this.signal })

    return socket
  }

  /**
   * With no hash any certificate will do, since the Noise channel inside authenticates the node
   */
  private async secure (tcp: Socket, { host, certHash }: WebAddress): Promise<TLSSocket> {
    const socket = await this.startTls(tcp, host, false).catch(failure('the TLS handshake failed'))

    if (certHash != null && !equals(certHash, createHash('sha256').update(socket.getPeerX509Certificate()?.raw ?? '').digest())) {
      throw new Error('its certificate does not match the certhash in the address: the node has a new one, or something on the way intercepts TLS; get the address anew, or leave out /certhash')
    }

    return socket
  }

  private async upgrade (socket: Socket, address: WebAddress): Promise<WebSocketConnection> {
    const webSocket = new WebSocket(`${address.scheme}://${formatAddress(address)}${address.path ?? '/'}`, SUBPROTOCOL, { ...SOCKET_OPTIONS, createConnection: () => socket })
    const connection = new WebSocketConnection(address.scheme, webSocket, socket)

    // what came with the answer waits until the caller has the connection
    webSocket.once('open', () => {
      webSocket.pause()
      setImmediate(() => { webSocket.resume() })
    })
    await once(webSocket, 'open', { signal: this.signal }).catch(failure('no web port answered there'))

    return connection
  }
}

export async function dialWebSocket (address: WebAddress, events: WebConnectionEvents, signal: AbortSignal): Promise<WebConnection> {
  signal.throwIfAborted()

  const ended = new AbortController()
  const end = (): void => { ended.abort() }
  const timer = setTimeout(end, WEB_DIAL_TIMEOUT)
  const dial = new WebSocketDial(ended.signal)
  signal.addEventListener('abort', end)

  try {
    const connection = await dial.run(address)
    connection.start(events)

    return connection
  } catch (error) {
    dial.abandon()
    signal.throwIfAborted()
    throw ended.signal.aborted ? new Error(`${dial.awaited} did not answer within ${WEB_DIAL_TIMEOUT / 1000} s`) : error
  } finally {
    clearTimeout(timer)
    signal.removeEventListener('abort', end)
  }
}
