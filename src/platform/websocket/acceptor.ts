import { createServer as createHttpServer } from 'node:http'
import { Server as HttpsServer } from 'node:https'
import { isIP } from 'node:net'
import { WebSocketServer } from 'ws'
import { ListenError } from '../../base/index.ts'
import { hostFromBytes, hostToBytes } from '../../wire/index.ts'
import { SUBPROTOCOL } from '../web.ts'
import { SOCKET_EVENTS, SOCKET_OPTIONS, WebSocketConnection } from './connection.ts'
import type { SocketCounters } from './connection.ts'
import type { WebAdmission } from '../web-port/admission.ts'
import type { Certificate } from '../web-port/certificate.ts'
import type { TcpClient, TcpProtocol } from '../web-port/tcp-listener.ts'
import type { WebPortOwner } from '../web.ts'
import type { IncomingMessage, Server } from 'node:http'
import type { Socket } from 'node:net'

const TLS_HANDSHAKE = 0x16
const MAX_HEADER_SIZE = 8192
const UPGRADE_REQUIRED = '426 Upgrade Required\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13'

export interface WebSocketAcceptorInit {
  owner: WebPortOwner
  admission: WebAdmission

  /**
   * With none, it speaks plain HTTP
   */
  certificate?: Certificate
}

/**
 * What a TLS socket has in common with the TCP socket under it
 */
function endsOf ({ remoteAddress, remotePort, localAddress, localPort }: Socket): string {
  return [remoteAddress, remotePort, localAddress, localPort].join(' ')
}

/**
 * The last entry is the one that our reverse proxy added. The client may have written any before it.
 */
function forwardedFor ({ headersDistinct }: IncomingMessage): string | undefined {
  const host = headersDistinct['x-forwarded-for']?.at(-1)?.split(',').at(-1)?.trim().replace(/^::ffff:(?=.*\.)/i, '') ?? ''

  return isIP(host) === 0 ? undefined : hostFromBytes(hostToBytes(host))
}

/**
 * Takes a connection through TLS and the HTTP upgrade, and gives it to the node
 */
export class WebSocketAcceptor implements TcpProtocol {
  private readonly init: WebSocketAcceptorInit
  private readonly counters: SocketCounters
  private readonly http: Server
  private readonly upgrader = new WebSocketServer({ ...SOCKET_OPTIONS, noServer: true, handleProtocols: () => SUBPROTOCOL })

  /**
   * Those that have yet to get an answer, by their ends
   */
  private readonly waiting = new Map<string, TcpClient>()
  private readonly open = new Set<WebSocketConnection>()
  private warned = false

  constructor (init: WebSocketAcceptorInit) {
    const { owner, admission, certificate } = this.init = init
    const options = { maxHeaderSize: MAX_HEADER_SIZE }
    this.counters = owner.stats.counters('websocket', 'Packets that a slow client of the web port lost, and messages that ended a connection', SOCKET_EVENTS)
    this.http = certificate == null ? createHttpServer(options) : new HttpsServer({ ...options, cert: certificate.cert, key: certificate.key })

    this.http.on('upgrade', (request, _, head) => { this.upgrade(request, head) })
    this.upgrader.on('wsClientError', (_, __, { socket }) => { this.turnAway(socket, UPGRADE_REQUIRED) })

    for (const event of ['request', 'connect', 'checkContinue', 'checkExpectation']) {
      this.http.on(event, ({ socket }: IncomingMessage) => { this.turnAway(socket, UPGRADE_REQUIRED) })
    }

    this.http.on('clientError', ({ code = '' }: NodeJS.ErrnoException, socket: Socket) => {
      if (code.startsWith('HPE_')) {
        this.turnAway(socket, '400 Bad Request')

        return
      }

      if (code.startsWith('ERR_SSL_')) {
        admission.refuse('badTls', socket.remoteAddress)
      }

      socket.destroy()
    })
  }

  startsWith (firstByte: number): boolean {
    return this.http instanceof HttpsServer ? firstByte === TLS_HANDSHAKE : /[A-Z]/.test(String.fromCharCode(firstByte))
  }

  handle (client: TcpClient): void {
    const { socket } = client
    const ends = endsOf(socket)

    this.waiting.set(ends, client)
    socket.once('close', () => this.waiting.delete(ends))
    this.http.emit('connection', socket)

    // TLS takes over the reading by itself
    if (!(this.http instanceof HttpsServer)) {
      socket.resume()
    }
  }

  /**
   * For the connections that come from now on
   */
  use ({ cert, key }: Certificate): void {
    if (this.http instanceof HttpsServer) {
      this.http.setSecureContext({ cert, key })
    }
  }

  async close (): Promise<void> {
    this.open.forEach(connection => { connection.close() })
    await new Promise(resolve => { this.upgrader.close(resolve) })
  }

  private upgrade (request: IncomingMessage, head: Buffer): void {
    const { socket, headers } = request
    const client = this.waiting.get(endsOf(socket))

    if (client == null || headers['sec-websocket-protocol']?.split(',').some(name => name.trim() === SUBPROTOCOL) !== true) {
      this.turnAway(socket, UPGRADE_REQUIRED)

      return
    }

    const host = this.hostOf(client, request)

    if (client.forwarded && !client.slot.assign(host)) {
      this.answer(socket, '429 Too Many Requests')

      return
    }

    this.upgrader.handleUpgrade(request, socket, head, webSocket => {
      const connection = new WebSocketConnection(this.http instanceof HttpsServer ? 'wss' : 'ws', webSocket, socket, this.counters)

      this.waiting.delete(endsOf(socket))
      this.open.add(connection)
      webSocket.once('close', () => this.open.delete(connection))
      client.slot.established()
      connection.start(this.init.owner.accept(connection, host))
    })
  }

  private hostOf ({ address, forwarded }: TcpClient, request: IncomingMessage): string {
    const named = forwardedFor(request)
    const isMisconfigured = forwarded ? named == null : named != null && this.init.certificate == null

    if (isMisconfigured && !this.warned) {
      const advice = forwarded ? 'have it set X-Forwarded-For' : 'if it is your reverse proxy, name it in web.reverseProxies or --web-reverse-proxy'
      this.warned = true
      this.init.owner.warn(new ListenError(`all web clients that come through ${address.host} count as that one address, and share its caps; ${advice}`))
    }

    return (forwarded ? named : undefined) ?? address.host
  }

  private turnAway (socket: Socket, status: string): void {
    if (socket.writable) {
      this.init.admission.refuse('badRequest', socket.remoteAddress)
    }

    this.answer(socket, status)
  }

  private answer (socket: Socket, status: string): void {
    if (socket.writable) {
      socket.on('error', () => socket.destroy())
      socket.end(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () => socket.destroy())
    } else {
      socket.destroy()
    }
  }
}
