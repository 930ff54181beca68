import { MAX_WEB_PACKET } from '../../wire/index.ts'
import type { Counters } from '../../base/index.ts'
import type { WebScheme } from '../../wire/index.ts'
import type { WebConnection, WebConnectionEvents } from '../web.ts'
import type { Duplex } from 'node:stream'
import type { WebSocket } from 'ws'

/**
 * With this many packets waiting for the kernel to take them, further ones are dropped. A cap in bytes would let tiny ones pile up.
 * TLS reports a write only in the event loop's next turn, so this must hold what a UDP socket reads in two.
 */
const MAX_QUEUED = 256

/**
 * How long what was sent before a close has to get out
 */
const LINGER = 250

/**
 * The same at both ends. Each fragment or chunk that waits for the rest of its message keeps a whole read buffer alive.
 */
export const SOCKET_OPTIONS = { maxPayload: MAX_WEB_PACKET, maxFragments: 8, maxBufferedChunks: 64, perMessageDeflate: false, autoPong: false }

export const SOCKET_EVENTS = ['dropped', 'oversized', 'malformed'] as const

export type SocketCounters = Counters<typeof SOCKET_EVENTS[number]>

/**
 * An open WebSocket, at either end, with one packet to a binary message
 */
export class WebSocketConnection implements WebConnection {
  readonly scheme: WebScheme
  private readonly webSocket: WebSocket
  private readonly stream: Duplex
  private readonly counters?: SocketCounters
  private events?: WebConnectionEvents
  private queued = 0
  private corked = false
  private ponging = false

  constructor (scheme: WebScheme, webSocket: WebSocket, stream: Duplex, counters?: SocketCounters) {
    this.scheme = scheme
    this.webSocket = webSocket
    this.stream = stream
    this.counters = counters

    webSocket.on('message', (data: Buffer, isBinary) => { this.receive(data, isBinary) })
    webSocket.on('ping', data => { this.pong(data) })
    webSocket.on('close', () => { this.end(new Error('the other end closed the connection')) })
    webSocket.on('error', (error: NodeJS.ErrnoException) => {
      this.reject(error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH' ? 'oversized' : 'malformed', error.message)
    })
  }

  start (events: WebConnectionEvents): void {
    this.events = events
  }

  send (packet: Uint8Array): void {
    if (this.webSocket.readyState !== this.webSocket.OPEN) {
      return
    }

    if (this.queued >= MAX_QUEUED) {
      this.count('dropped')
      this.events?.onDrop?.()

      return
    }

    // all the packets of one tick share their TLS records and one system call
    if (!this.corked) {
      this.corked = true
      this.stream.cork()
      process.nextTick(this.flush)
    }

    this.queued++
    this.webSocket.send(packet, this.onWritten)
  }

  close (): void {
    this.events = undefined

    if (this.webSocket.readyState === this.webSocket.OPEN) {
      const timer = setTimeout(() => { this.webSocket.terminate() }, LINGER)

      this.webSocket.once('close', () => { clearTimeout(timer) })
      this.webSocket.close()
    } else {
      this.webSocket.terminate()
    }
  }

  private readonly flush = (): void => {
    this.corked = false
    this.stream.uncork()
  }

  private readonly onWritten = (): void => {
    this.queued--
  }

  private receive (data: Buffer, isBinary: boolean): void {
    if (!isBinary) {
      this.reject('malformed', 'it is text')

      return
    }

    // a copy, since a packet that is held must not keep alive the 64 KiB that it was read with
    const packet = Buffer.allocUnsafeSlow(data.length)
    packet.set(data)
    this.events?.onPacket(packet)
  }

  /**
   * One at a time, so that a peer which pings and never reads costs nothing
   */
  private pong (data: Buffer): void {
    if (!this.ponging) {
      this.ponging = true
      this.webSocket.pong(data, undefined, () => { this.ponging = false })
    }
  }

  private reject (kind: 'oversized' | 'malformed', detail: string): void {
    if (this.events != null) {
      this.count(kind)
    }

    this.end(new Error(`the other end sent a message that is no packet (${detail})`))
  }

  private end (reason: Error): void {
    const { events } = this
    this.events = undefined
    this.webSocket.terminate()
    events?.onClose(reason)
  }

  private count (event: keyof SocketCounters): void {
    if (this.counters != null) {
      this.counters[event]++
    }
  }
}
