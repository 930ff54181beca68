import { isIP } from '@chainsafe/is-ip'
import { multiaddr } from '@multiformats/multiaddr'
import { unlessThrown, within } from '../../base/index.ts'
import { endpointOf, readWebPort } from '../../endpoint/internal.ts'
import { WebPorts, familyOf, isWebAddress, parseAddress, parseDnsAddr, parseWebAddress, reachOf, scopeOf, toNodeId, toWebMultiaddr } from '../../wire/index.ts'
import { addressesOf } from '../session.ts'
import { MAX_TICKET_ADDRESSES } from './ticket.ts'
import type { Ticket } from './ticket.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { AddressLike, Contact, NamedAddress, WebAddress } from '../../wire/index.ts'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * Each address makes a ticket about 18 characters longer
 */
const MOST = { given: 4, contacts: 2, webPorts: 2, own: 4 }

/**
 * Nodes of a release without web ports do not answer the question
 */
const WEB_PORT_WAIT = 1_000

export type Ways = Pick<Ticket, 'bootstrap' | 'addresses'>

/**
 * Without the peer ID, which is long and proves nothing that the caller needs
 */
export function udpMultiaddr ({ host, port, family }: NamedAddress): Multiaddr {
  const ip = host.split('%')[0]

  return multiaddr(`${isIP(ip) ? `/ip${familyOf(ip)}/${ip}` : `/dns${family ?? ''}/${host}`}/udp/${port}`)
}

/**
 * Without the certificate's hash either, which changes when a server with no data folder restarts
 */
function webMultiaddr (address: WebAddress): Multiaddr {
  return toWebMultiaddr({ ...address, id: undefined, certHash: address.scheme.startsWith('ws') ? undefined : address.certHash })
}

export function isGlobal (address: Multiaddr): boolean {
  return reachOf(address) === 'global'
}

/**
 * The public ones first
 */
function distinct (addresses: Multiaddr[], limit: number): Multiaddr[] {
  return addresses.filter((address, index) => addresses.findIndex(other => other.equals(address)) === index).sort((a, b) => Number(isGlobal(b)) - Number(isGlobal(a))).slice(0, limit)
}

function givenMultiaddr (address: AddressLike): Multiaddr | undefined {
  const dnsaddr = parseDnsAddr(address, 'bootstrap')?.dnsaddr

  if (dnsaddr != null) {
    return multiaddr(`/dnsaddr/${dnsaddr}`)
  }

  // a config file may list addresses of other transports
  return isWebAddress(address) ? webMultiaddr(parseWebAddress(address)) : unlessThrown(() => udpMultiaddr(parseAddress(address)))
}

/**
 * Loopback counts only if there is nothing else. An IPv6 link-local address means nothing without its zone, which is this host's own.
 */
export function ownWays (node: TesserasNode, outside?: Multiaddr): Multiaddr[] {
  const all = addressesOf(node).filter(({ host }) => familyOf(host) === 4 || scopeOf(host) !== 'link-local')
  const beyondLoopback = all.filter(({ host }) => scopeOf(host) !== 'loopback')

  return distinct([...outside == null ? [] : [outside], ...(beyondLoopback.length > 0 ? beyondLoopback : all).map(udpMultiaddr)], MOST.own)
}

/**
 * The bootstrap nodes first, and in an order that a restart does not change
 */
function contactsOf ({ services: { nodeGraph } }: TesserasNode): Array<Contact & { pinned: boolean }> {
  return nodeGraph.getBuckets().flatMap(({ contacts }) => contacts).filter(({ stale }) => !stale)
    .flatMap(({ id, pinned, addresses }) => addresses.filter(({ mode }) => mode === 'direct').slice(0, 1).map(({ address }) => ({ id: toNodeId(id), pinned, address: parseAddress(address) })))
    .sort((a, b) => Number(b.pinned) - Number(a.pinned) || a.id.localeCompare(b.id))
}

/**
 * A caller with no UDP tries TCP 443 and the UDP port's number by itself, so a ticket names only a web port that is elsewhere
 */
async function webPortOf (node: TesserasNode, { id, address }: Contact): Promise<Multiaddr[]> {
  const { rpc, clock } = endpointOf(node.services)
  const reply = await within(clock, WEB_PORT_WAIT, rpc.request(WebPorts, { id, address }, {})).catch(() => undefined)
  const sockets = reply == null ? [] : readWebPort(reply.body.own, scopeOf(address.host)).web.filter(({ scheme }) => scheme.startsWith('ws'))
  const isGuessed = ({ scheme, host, port, path }: WebAddress): boolean => scheme === 'wss' && host === address.host && [443, address.port].includes(port) && path == null

  return sockets.some(isGuessed) ? [] : distinct(sockets.map(webMultiaddr), 1)
}

/**
 * How a caller gets to this node. The `bootstrap` that it was given is enough if that is public. Otherwise the
 * ticket names the node's own addresses too, and public nodes that it has met. `outside` is where a router lets strangers in.
 */
export async function waysTo (node: TesserasNode, bootstrap: AddressLike[], outside?: Multiaddr): Promise<Ways> {
  const given = distinct(bootstrap.flatMap(address => givenMultiaddr(address) ?? []), MOST.given)
  const isEnough = given.some(isGlobal)
  const contacts = contactsOf(node)
  const met = isEnough ? [] : distinct(contacts.map(({ address }) => udpMultiaddr(address)).filter(address => given.length === 0 || isGlobal(address)), MOST.contacts)
  const webPorts = await Promise.all(contacts.filter(({ pinned }) => pinned).slice(0, MOST.webPorts).map(async contact => webPortOf(node, contact)))
  const own = ownWays(node, outside).filter(address => !isEnough || address === outside || (isGlobal(address) && node.services.natDetector.state === 'global'))

  return { bootstrap: distinct([...given, ...met, ...webPorts.flat()], MAX_TICKET_ADDRESSES), addresses: own }
}
