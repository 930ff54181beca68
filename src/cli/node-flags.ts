import { invalid, listOf, oneOf, optional } from '../base/index.ts'
import { familiesOf } from '../node/families.ts'
import { systemNetwork } from '../platform/node.ts'
import { presetName } from '../presets.ts'
import { WILDCARD, formatAddress, isWebAddress, parseAddress, parseDnsAddr, parseWebAddress, toNodeId, toPeerId } from '../wire/index.ts'
import { text, toggle, whole } from './flags.ts'
import type { Flags } from './flags.ts'
import type { Rule } from '../base/index.ts'
import type { NamedAddress } from '../wire/index.ts'
import type { PeerId } from '@libp2p/interface'

export const NAT_STATES = ['global', 'cone', 'symmetric', 'nat', 'unknown'] as const

export const address: Rule<string> = (value, name) => {
  parseAddress(value, name)

  return String(value)
}

const bootstrapAddress: Rule<string> = (value, name) => {
  if (parseDnsAddr(value, name) == null) {
    (isWebAddress(value) ? parseWebAddress : parseAddress)(value, name)
  }

  return String(value)
}

export const peer: Rule<PeerId> = (value, name) => {
  try {
    return toPeerId(toNodeId(value, name))
  } catch {
    throw invalid(name, 'a peer ID (12D3KooW…), or the 64 hex digits of its Ed25519 key', value)
  }
}

/**
 * Unlike `listOf`, it leaves the index out of an error, since the user typed none
 */
export function each<T> (rule: Rule<T>): Rule<T[] | undefined> {
  return optional((value, name) => listOf(item => rule(item, name))(value, name))
}

/**
 * Reads a TCP address, where `8080` or `:8080` means that port of 127.0.0.1
 */
export function parseLocalAddress (text: string): NamedAddress {
  return parseAddress(text.replace(/^:?(?=\d+$)/, '127.0.0.1:'))
}

/**
 * The wildcard address with this port, in IPv4 and in each other family that the host has
 */
export function onAllAddresses (port: number): string[] {
  return [...new Set([4 as const, ...familiesOf(systemNetwork)])].map(family => formatAddress({ host: WILDCARD[family], port }))
}

/**
 * Addresses to listen on, where `4005` or `:4005` means that port on all of them
 */
export function eachListener (rule: Rule<string>): Rule<string[] | undefined> {
  const listener: Rule<string[]> = (value, name) => {
    const port = /^\s*:?(\d+)\s*$/.exec(String(value))?.[1]

    return port == null ? [rule(value, name)] : onAllAddresses(whole(0, 0, 65_535)(port, `the port in ${name}`))
  }

  return (value, name) => each(listener)(value, name)?.flat()
}

/**
 * What every command that runs a node takes
 */
export const NODE_FLAGS = {
  bootstrap: { value: 'ADDR', short: 'b', help: 'A node to join through, as HOST:PORT, a multiaddr or a web address', repeatable: true, env: 'TESSERAS_BOOTSTRAP', rule: each(bootstrapAddress) },
  listen: { value: 'ADDR', help: 'The UDP address or port to use; by default a free port', repeatable: true, rule: eachListener(address) },
  'outside-port': { value: 'N', help: 'The UDP port at which strangers reach --listen, if you published or forwarded it as another', rule: optional(whole(0, 1, 65_535)) },
  'port-mapping': toggle('Ask the router to forward a UDP port to this node, by PCP, NAT-PMP or UPnP'),
  'data-dir': { value: 'DIR', help: 'Keep the identity, contacts and records here', path: true, rule: optional(text) },
  'network-key': { value: 'SECRET', help: 'Join the private network that shares this secret', env: 'TESSERAS_NETWORK_KEY', rule: optional(text) },
  nat: { value: 'STATE', help: 'Take the NAT to be global, cone, symmetric, nat or unknown', rule: optional(oneOf(...NAT_STATES)) },
  mdns: toggle('Find nodes on the LAN by multicast DNS'),
  v0: toggle('Work with tesseras-dht 0.1.0 nodes too')
} satisfies Flags

export const PRESET_FLAG = {
  preset: { value: 'NAME', help: '"pastebin" allows values up to 1 MiB, and keeps them for 18 h; "busy" lets a public node hold 10,000 clients', repeatable: true, rule: each(presetName) }
} satisfies Flags

export interface Target {
  peer: PeerId

  /**
   * Where the user says it is
   */
  addresses: string[]
}

/**
 * A peer's ID, or an address that ends in one
 */
export function target (word: string): Target {
  const at = word.lastIndexOf('/p2p/')

  return { peer: peer(at < 0 ? word : word.slice(at + '/p2p/'.length), 'PEER'), addresses: at > 0 ? [address(word, 'PEER')] : [] }
}
