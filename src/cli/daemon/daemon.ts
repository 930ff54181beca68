import { once } from 'node:events'
import { createServer } from 'node:net'
import { ListenError } from '../../base/index.ts'
import { formatAddress } from '../../wire/index.ts'
import { converse } from './conversation.ts'
import { Nodes } from './nodes.ts'
import { execute } from './protocol.ts'
import type { CreateNodeInit } from '../../node/create-node.ts'
import type { Address } from '../../wire/index.ts'
import type { AddressInfo, Server, Socket } from 'node:net'

const MAX_CLIENTS = 256

/**
 * The TCP server. Its nodes belong to no client, and outlive them all.
 */
export class Daemon {
  private readonly nodes: Nodes
  private readonly server: Server
  private readonly clients = new Set<Socket>()

  constructor (bind: string, options: CreateNodeInit = {}) {
    this.nodes = new Nodes(bind, options)

    // a client that has sent its last line may still be waiting for the replies
    this.server = createServer({ allowHalfOpen: true, noDelay: true, keepAlive: true }, socket => { this.accept(socket) })
    this.server.maxConnections = MAX_CLIENTS
  }

  async listen (address: Address): Promise<Address> {
    await once(this.server.listen(address.port, address.host), 'listening').catch(({ code, message }: NodeJS.ErrnoException) => {
      throw new ListenError(`cannot listen on TCP ${formatAddress(address)}: ${code === 'EADDRINUSE' ? 'the port is in use; choose another with --port' : message}`)
    })

    // such as running out of file descriptors, which loses one client and must not end the rest
    this.server.on('error', () => {})

    const { address: host, port } = this.server.address() as AddressInfo

    return { host, port }
  }

  async close (): Promise<void> {
    const closed = new Promise(resolve => this.server.close(resolve))

    this.clients.forEach(socket => socket.destroy())
    await Promise.all([closed, this.nodes.close()])
  }

  private accept (socket: Socket): void {
    this.clients.add(socket)
    socket.on('close', () => this.clients.delete(socket)).on('error', () => {})
    converse(socket, async line => execute(this.nodes, line)).catch(() => socket.destroy())
  }
}
