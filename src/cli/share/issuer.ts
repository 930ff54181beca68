import { hkdfSync } from 'node:crypto'
import { isIP } from '@chainsafe/is-ip'
import { invalid, optional, unlessThrown } from '../../base/index.ts'
import { PeerUnreachableError } from '../../endpoint/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { createNode } from '../../node/create-node.ts'
import { familyOf, parseAddress, reachOf, scopeOf } from '../../wire/index.ts'
import { checkJoined, hasBootstrap } from '../session.ts'
import { wrap } from '../text.ts'
import { SECRET_LENGTH } from './ticket.ts'
import { isGlobal, udpMultiaddr, waysTo } from './ways.ts'
import type { Ticket } from './ticket.ts'
import type { Rule } from '../../base/index.ts'
import type { CreateNodeInit, TesserasNode } from '../../node/create-node.ts'
import type { Flags, Values } from '../flags.ts'
import type { NodeCall } from '../session.ts'
import type { PrivateKey } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

const hostName: Rule<string> = (value, name) => {
  const host = typeof value === 'string' ? unlessThrown(() => parseAddress(isIP(value) && familyOf(value) === 6 ? `[${value}]:1` : `${value}:1`).host) : undefined

  if (host == null || (isIP(host) && scopeOf(host) === 'unusable')) {
    throw invalid(name, 'an IP address or a DNS name, with no port', value)
  }

  return host
}

export const TICKET_FLAGS = {
  'outside-host': { value: 'HOST', help: 'The IP address or DNS name at which strangers reach this machine, for the ticket', rule: optional(hostName) }
} satisfies Flags

export type IssuerCall = NodeCall & { flags: Values<typeof TICKET_FLAGS> }

/**
 * A secret comes from the node's key, so it lasts just as long as the ID does. It differs
 * for each `subject`, so the ticket for one service never opens another.
 */
function ticketSecrets ({ privateKey }: { privateKey: PrivateKey }): { of(subject: string): Uint8Array } {
  return { of: subject => new Uint8Array(hkdfSync('sha256', privateKey.raw, 'tesseras ticket secret', subject, SECRET_LENGTH)) }
}

export type IssuerNode = TesserasNode<{ ticketSecrets: ReturnType<typeof ticketSecrets> }>

export async function createIssuer (init: CreateNodeInit): Promise<IssuerNode> {
  return createNode({ ...init, services: { ticketSecrets } })
}

/**
 * Where the user or the router says that strangers get in. The router's word counts only for a first node, which has no peer to ask.
 */
export function outsideAddress (node: TesserasNode, call: IssuerCall): Multiaddr | undefined {
  const endpoint = endpointOf(node.services)
  const { state, routerAddress } = node.services.portMapper?.getStatus() ?? {}
  const host = call.flags['outside-host'] ?? (!hasBootstrap(call) && routerAddress != null && scopeOf(routerAddress) === 'global' ? routerAddress : undefined)
  const family = host != null && isIP(host) ? familyOf(host) : 4
  const local = endpoint.localAddresses()
  const port = (family === 4 ? endpoint.udp.outsidePort : undefined) ?? (local.find(({ host }) => familyOf(host) === family) ?? local.at(0))?.port

  return host == null || port == null || (family === 4 && state === 'failed') ? undefined : udpMultiaddr({ host, port })
}

/**
 * Resolves once a caller could find the node, and rejects if none could
 */
export async function issueTicket (node: IssuerNode, call: IssuerCall, offer: Pick<Ticket, 'command' | 'port' | 'secret'>): Promise<Ticket> {
  const { flags, options } = call

  if (hasBootstrap(call)) {
    await checkJoined(node, call)

    if (node.services.dtun.getRendezvous().length === 0) {
      throw new PeerUnreachableError('not-registered', 'no node took our registration, so nobody could find us; try tesseras doctor')
    }
  }

  return {
    ...offer,
    peer: endpointOf(node.services).id,
    networkKey: String(flags['network-key'] ?? options.udpEndpoint?.networkKey ?? options.networkKey ?? ''),
    ...await waysTo(node, flags.bootstrap ?? options.nodeManager?.bootstrap ?? [], outsideAddress(node, call))
  }
}

/**
 * What to know before handing the ticket on
 */
export function describeTicket ({ bootstrap, addresses, networkKey }: Ticket, { flags }: IssuerCall): string[] {
  const ways = [...bootstrap, ...addresses]
  const where = ways.every(address => reachOf(address) === 'loopback') ? 'on this machine' : 'in this network'

  return [
    ...ways.some(isGlobal) ? [] : wrap(`The ticket names no public address, so it works only ${where}. To be reached from anywhere, give --bootstrap with a public node${flags['port-mapping'] ? '' : ', or --port-mapping'}.`),
    ...networkKey === '' ? [] : ['The ticket holds the network key too.']
  ]
}
