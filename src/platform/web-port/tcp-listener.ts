import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { ListenError } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { describeBindFailure } from '../bind-failure.ts'
import type { WebAdmission, Slot } from './admission.ts'
import type { Address, NamedAddress } from '../../wire/index.ts'
import type { AddressInfo, Server, Socket } from 'node:net'

/**
 * A connection that has a place under the caps, which it loses when it closes
 */
export interface TcpClient {
  /**
   * Paused, with all that has arrived still to be read
   */
  readonly socket: Socket
  readonly address: Address
  readonly slot: Slot

  /**
   * The address is a reverse proxy's, and the slot has yet to be assigned
   */
  readonly forwarded: boolean
}

/**
 * One of the protocols that share the port
 */
export interface TcpProtocol {
  startsWith(firstByte: number): boolean
  handle(client: TcpClient): void
}

export interface TcpListenerInit {
  admission: WebAdmission
  protocols: TcpProtocol[]
  reverseProxies: readonly string[]
}

/**
 * Accepts connections under the caps, and hands each to the protocol that its first byte names
 */
export class TcpListener {
  private readonly init: TcpListenerInit
  private readonly servers: Server[] = []
  private readonly sockets = new Set<Socket>()

  constructor (init: TcpListenerInit) {
    this.init = init
  }

  /**
   * Resolves to what it is bound to, and rejects with `ListenError`
   */
  async listen (wanted: NamedAddress): Promise<Address> {
    const server = createServer({ noDelay: true }, socket => { this.accept(socket) })

    try {
      // as for UDP, a name means its IPv4 address if it has one
      const hosts = await lookup(wanted.host, { all: true, family: wanted.family })
      const { address: host, family } = hosts.find(({ family }) => family === 4) ?? hosts[0]

      await once(server.listen({ host, port: wanted.port, ipv6Only: family === 6, exclusive: true }), 'listening')
    } catch (cause) {
      throw new ListenError(`cannot listen on TCP ${formatAddress(wanted)}: ${describeBindFailure(cause)}`, { cause })
    }

    const { address: host, port } = server.address() as AddressInfo
    server.on('error', () => { this.init.admission.refuse('acceptFailed') })
    this.servers.push(server)

    return { host, port }
  }

  async close (): Promise<void> {
    this.sockets.forEach(socket => socket.destroy())
    await Promise.all(this.servers.splice(0).map(async server => new Promise(resolve => server.close(resolve))))
  }

  private accept (socket: Socket): void {
    const { admission, protocols, reverseProxies } = this.init

    // both are unset if the client has already reset the connection
    const { remoteAddress: host, remotePort: port = 0 } = socket
    const forwarded = host != null && reverseProxies.includes(host)
    const slot = host == null ? undefined : admission.admit(forwarded ? undefined : host, () => socket.destroy())

    if (host == null || slot == null) {
      socket.destroy()

      return
    }

    this.sockets.add(socket)

    // 'close' follows, and a client that vanishes is no news
    socket.on('error', () => {})
    socket.once('close', () => {
      this.sockets.delete(socket)
      slot.release()
    })
    socket.once('data', (chunk: Buffer) => {
      const protocol = protocols.find(each => each.startsWith(chunk[0]))

      if (protocol == null) {
        admission.refuse('unknownProtocol', host)
        socket.destroy()
      } else {
        socket.pause().unshift(chunk)
        protocol.handle({ socket, address: { host, port }, slot, forwarded })
      }
    })
  }
}
