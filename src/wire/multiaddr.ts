import { isIP } from '@chainsafe/is-ip'
import { isMultiaddr, multiaddr } from '@multiformats/multiaddr'
import { invalid, listOf, unlessThrown } from '../base/index.ts'
import { familyOf, hostFromBytes, hostToBytes, maySteer, scopeOf } from './address.ts'
import { toNodeId, toPeerId } from './id.ts'
import type { Address, Family, Scope } from './address.ts'
import type { Contact } from './contact.ts'
import type { NodeId } from './id.ts'
import type { Rule } from '../base/index.ts'
import type { PeerId, PeerInfo } from '@libp2p/interface'
import type { Component, Multiaddr } from '@multiformats/multiaddr'

/**
 * A multiaddr or `host:port` (`[::1]:4000` too), with or without `/p2p/ID` after it
 */
export type AddressLike = Multiaddr | string

/**
 * An address as the user gave it: the host may still be a DNS name
 */
export interface NamedAddress extends Address {
  /**
   * Set for an IP address, and for a name that must resolve in one family
   */
  readonly family?: Family
  readonly id?: NodeId
}

export const HOST_PROTOCOLS = new Map<string, Family | undefined>([['ip4', 4], ['ip6', 6], ['dns4', 4], ['dns6', 6], ['dns', undefined]])
const HOST_AND_PORT = /^(?:\[(?<ip6>[^\]]+)\]|(?<host>[\w.-]+)):(?<port>\d{1,5})(?:\/p2p\/(?<peer>\w+))?$/

export function toMultiaddr ({ host, port }: Address, id?: NodeId | PeerId): Multiaddr {
  const peer = id == null ? '' : `/p2p/${(typeof id === 'string' ? toPeerId(id) : id).toString()}`

  return multiaddr(`/ip${familyOf(host)}/${host.split('%')[0]}/udp/${port}${peer}`)
}

export function toPeerInfo ({ id, address }: Contact): PeerInfo {
  return { id: toPeerId(id), multiaddrs: [toMultiaddr(address)] }
}

/**
 * Whether this is `/HOST/udp/PORT` with at most a peer ID after it, and so not QUIC or WebRTC
 */
export function isPlainUdp (address: Multiaddr): boolean {
  const [host, port, peer, ...rest]: Array<Component | undefined> = address.getComponents()

  return HOST_PROTOCOLS.has(host?.name ?? '') && port?.name === 'udp' && (peer == null || peer.name === 'p2p') && rest.length === 0
}

/**
 * The IP address that a multiaddr of any transport starts with, as sockets report it
 */
export function ipOf (address: Multiaddr): string | undefined {
  const { name, value } = address.getComponents().at(0) ?? {}

  return (name === 'ip4' || name === 'ip6') && value != null ? hostFromBytes(hostToBytes(value)) : undefined
}

/**
 * How far a multiaddr of any transport reaches. A DNS name is taken to be global, and what has no host, such as a path, to be of this machine.
 */
export function reachOf (address: Multiaddr): Scope {
  const ip = ipOf(address)
  const { name = '', value = '' } = address.getComponents().at(0) ?? {}

  if (ip != null) {
    return scopeOf(ip)
  }

  return name.startsWith('dns') && !/(^|\.)localhost\.?$/i.test(value) ? 'global' : 'loopback'
}

/**
 * Whether libp2p may dial `named` on the word of a peer in the scope `source`.
 * A name could resolve to anywhere, and our own transport needs none, since it finds a peer by its ID.
 */
export function mayName (source: Scope, named: Multiaddr): boolean {
  return maySteer(source, reachOf(named)) && !(isPlainUdp(named) && ipOf(named) == null)
}

function toComponents (value: unknown): Component[] | undefined {
  let text = isMultiaddr(value) ? value.toString() : value

  if (typeof text !== 'string') {
    return undefined
  }

  const { ip6, host, port, peer } = HOST_AND_PORT.exec(text.trim())?.groups ?? {}

  if (port != null) {
    const protocol = /^[\d.]+$/.test(host) ? 'ip4' : 'dns'
    text = `${ip6 == null ? `/${protocol}/${host}` : `/ip6/${ip6}`}/udp/${port}${peer == null ? '' : `/p2p/${peer}`}`
  }

  const address = unlessThrown(() => multiaddr(String(text).trim()))

  return address != null && isPlainUdp(address) ? address.getComponents() : undefined
}

/**
 * Reads an address as the user gave it; `name` is what an error calls it
 */
export function parseAddress (value: unknown, name = 'address'): NamedAddress {
  const [host, port, peer]: Array<Component | undefined> = toComponents(value) ?? []

  if (host?.value == null || port?.value == null || Number(port.value) > 0xffff) {
    throw invalid(name, 'host:port or /ip4/HOST/udp/PORT, with a port up to 65535', isMultiaddr(value) ? value.toString() : value)
  }

  return {
    host: isIP(host.value) ? hostFromBytes(hostToBytes(host.value)) : host.value,
    port: Number(port.value),
    family: HOST_PROTOCOLS.get(host.name),
    id: peer == null ? undefined : toNodeId(peer.value, `the peer ID in ${name}`)
  }
}

/**
 * `undefined` unless the value is a multiaddr, or the text of one
 */
export function asMultiaddr (value: unknown): Multiaddr | undefined {
  return isMultiaddr(value) || typeof value === 'string' ? unlessThrown(() => multiaddr(value.toString().trim())) : undefined
}

function isOfAnotherTransport (value: unknown): boolean {
  const address = asMultiaddr(value)

  return address != null && address.getComponents().length > 0 && !isPlainUdp(address)
}

/**
 * Reads a list such as a node's `getMultiaddrs()`, and passes over the addresses of other
 * transports, but for those that `alsoTakes`. If it has no others, they are a mistake and `rule` says so.
 */
export function udpAddresses<T> (rule: Rule<T>, alsoTakes = (_: unknown): boolean => false): Rule<T[]> {
  const isForeign = (value: unknown): boolean => isOfAnotherTransport(value) && !alsoTakes(value)

  return (value, name) => {
    const mixed = Array.isArray(value) && !value.every(isForeign)

    return listOf((item, itemName) => mixed && isForeign(item) ? [] : [rule(item, itemName)])(value, name).flat()
  }
}
