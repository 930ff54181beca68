import { once } from 'node:events'
import { connect } from 'node:net'
import { setImmediate } from 'node:timers/promises'
import { defaultLogger } from '@libp2p/logger'
import { Stats } from '../../src/base/index.ts'
import { webOptions } from '../../src/endpoint/carrier/web/options.ts'
import { choosePlatform } from '../../src/platform/default.ts'
import type { Web, WebConnection, WebConnectionEvents, WebInit } from '../../src/platform/web.ts'
import type { WebAddress } from '../../src/wire/index.ts'
import type { Socket } from 'node:net'

export const web = choosePlatform().web as Required<Web>

const cleanUps: Array<() => unknown> = []

export function later (cleanUp: () => unknown): void {
  cleanUps.push(cleanUp)
}

export async function cleanUp (): Promise<void> {
  for (const step of cleanUps.splice(0).reverse()) {
    await step()
  }
}

/**
 * For what the kernel does in its own time, and no event tells of
 */
export async function until (holds: () => boolean | Promise<boolean>): Promise<void> {
  for (const deadline = Date.now() + 20_000; !await holds(); await setImmediate()) {
    if (Date.now() > deadline) {
      throw new Error(`never came true: ${holds.toString()}`)
    }
  }
}

/**
 * One end of a web connection, which keeps what it is told
 */
export class End implements WebConnectionEvents {
  readonly packets: Uint8Array[] = []
  readonly reasons: Error[] = []
  connection!: WebConnection
  host?: string

  onPacket (packet: Uint8Array): void {
    this.packets.push(packet)
  }

  onClose (reason: Error): void {
    this.reasons.push(reason)
  }
}

export interface TestPort {
  address: WebAddress
  clients: End[]
  warnings: Error[]
  stats(): Record<string, Record<string, number>>

  /**
   * The counters of refusals that are not zero
   */
  refused(): Record<string, number>
  close(): Promise<void>
}

export async function openPort (init: WebInit = {}, onAccept = (_: WebConnection): void => {}): Promise<TestPort> {
  const stats = new Stats()
  const clients: End[] = []
  const warnings: Error[] = []
  const port = await web.listen(webOptions({ listen: ['127.0.0.1:0'], webrtc: false, ...init }, 'web'), {
    log: defaultLogger().forComponent('test'),
    stats,
    warn: warning => { warnings.push(warning) },
    accept (connection, host) {
      clients.push(Object.assign(new End(), { connection, host }))
      onAccept(connection)

      return clients[clients.length - 1]
    }
  })
  later(async () => port.close())

  return {
    address: port.addresses()[0],
    clients,
    warnings,
    stats: () => stats.snapshot(),
    refused: () => Object.fromEntries(Object.entries(stats.snapshot().web_refused).filter(([, count]) => count > 0)),
    close: async () => port.close()
  }
}

export async function dial (address: WebAddress, signal = new AbortController().signal): Promise<End> {
  const end = new End()
  end.connection = await web.dial(address, end, signal)
  later(() => { end.connection.close() })

  return end
}

export async function closed (socket: Socket): Promise<void> {
  socket.resume()
  await until(() => socket.closed)
}

export async function rawSocket ({ host, port }: WebAddress, localAddress?: string): Promise<Socket> {
  const socket = connect({ host, port, localAddress, noDelay: true }).on('error', () => {})
  later(() => socket.destroy())
  await once(socket, 'connect')

  return socket
}

export function upgradeRequest (...headers: string[]): string {
  return ['GET / HTTP/1.1', 'Host: node', 'Connection: Upgrade', 'Upgrade: websocket', 'Sec-WebSocket-Version: 13', `Sec-WebSocket-Key: ${'A'.repeat(22)}==`, 'Sec-WebSocket-Protocol: tesseras.1', ...headers, '', ''].join('\r\n')
}

/**
 * Sends a request to a plain port, reads the answer, and then reads no more
 */
export async function ask (address: WebAddress, request = upgradeRequest(), from?: string): Promise<{ socket: Socket, status: number, answer: string }> {
  const socket = await rawSocket(address, from)
  socket.write(request)

  const answer = String(await once(socket, 'data'))

  return { socket: socket.pause(), status: Number(answer.split(' ')[1]), answer }
}

/**
 * A client's frame (RFC 6455, 5.2), whose mask is zero
 */
export function frame (firstByte: number, payload: Uint8Array): Buffer {
  const { length } = payload

  return Buffer.concat([Uint8Array.of(firstByte, ...(length < 126 ? [0x80 | length] : [0xfe, length >> 8, length & 0xff]), 0, 0, 0, 0), payload])
}
