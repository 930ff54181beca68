import { multiaddr } from '@multiformats/multiaddr'
import { unlessThrown } from '../../../base/index.ts'
import { MAX_LISTED_WEB_ADDRESSES, maySteer, parseWebAddress, reachOf, toWebMultiaddr } from '../../../wire/index.ts'
import type { Contact, NodeId, Scope, WebAddress, WireWebPort } from '../../../wire/index.ts'

const MAX_KNOWN = 32

/**
 * So that a node's own port always fits a reply
 */
const MAX_ADDRESS_BYTES = 160

/**
 * A node with a web port
 */
export interface WebServer extends Contact {
  readonly web: WebAddress[]
}

export function reachOfWeb (address: WebAddress): Scope {
  return reachOf(toWebMultiaddr(address))
}

/**
 * With only the addresses that an asker in this scope can use
 */
export function writeWebPort ({ id, address, web }: WebServer, asker: Scope): WireWebPort {
  const usable = web.filter(each => maySteer(asker, reachOfWeb(each))).map(each => toWebMultiaddr({ ...each, id: undefined }).bytes)

  return { id, address, web: usable.filter(bytes => bytes.length <= MAX_ADDRESS_BYTES).slice(0, MAX_LISTED_WEB_ADDRESSES) }
}

/**
 * With only the addresses that we may dial on the word of a node in this scope. A name could resolve to anywhere, so it must have TLS.
 */
export function readWebPort ({ id, address, web }: WireWebPort, source: Scope): WebServer {
  const parsed = web.flatMap(bytes => unlessThrown(() => ({ ...parseWebAddress(multiaddr(bytes)), id })) ?? [])

  return { id, address, web: parsed.filter(each => maySteer(source, reachOfWeb(each)) && (each.scheme !== 'ws' || toWebMultiaddr(each).toString().startsWith('/ip'))) }
}

/**
 * The web ports that we know of: to tell clients of, on a server, and to turn to, on a client
 */
export class WebPortList {
  private readonly servers = new Map<NodeId, WebServer>()

  /**
   * The latest first
   */
  all (): WebServer[] {
    return [...this.servers.values()].reverse()
  }

  add (server: WebServer): void {
    this.delete(server.id)

    if (server.web.length > 0) {
      this.servers.set(server.id, server)
      this.all().slice(MAX_KNOWN).forEach(({ id }) => { this.delete(id) })
    }
  }

  delete (id: NodeId): void {
    this.servers.delete(id)
  }
}
