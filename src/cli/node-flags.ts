import { listOf, oneOf, optional } from '../base/options.ts'
import { toNodeId, toPeerId } from '../wire/id.ts'
import { parseAddress } from '../wire/multiaddr.ts'
import { text, toggle } from './flags.ts'
import type { Flags } from './flags.ts'
import type { Rule } from '../base/options.ts'
import type { PeerId } from '@libp2p/interface'

export const address: Rule<string> = (value, name) => {
  parseAddress(value, name)

  return String(value)
}

export const peer: Rule<PeerId> = (value, name) => toPeerId(toNodeId(value, name))

/**
 * Unlike `listOf`, it leaves the index out of an error, since the user typed none
 */
export function each<T> (rule: Rule<T>): Rule<T[] | undefined> {
  return optional((value, name) => listOf(item => rule(item, name))(value, name))
}

/**
 * What every command that runs a node takes
 */
export const NODE_FLAGS = {
  bootstrap: { value: 'ADDR', short: 'b', help: 'A node to join through, as HOST:PORT or a multiaddr', repeatable: true, env: 'TESSERAS_BOOTSTRAP', rule: each(address) },
  listen: { value: 'ADDR', help: 'The UDP address to use; by default a free port', repeatable: true, rule: each(address) },
  'data-dir': { value: 'DIR', help: 'Keep the identity, contacts and records here', path: true, rule: optional(text) },
  'network-key': { value: 'SECRET', help: 'Join the private network that shares this secret', env: 'TESSERAS_NETWORK_KEY', rule: optional(text) },
  nat: { value: 'STATE', help: 'Take the NAT to be global, cone, symmetric, nat or unknown', rule: optional(oneOf('global', 'cone', 'symmetric', 'nat', 'unknown')) },
  mdns: toggle('Find nodes on the LAN by multicast DNS'),
  v0: toggle('Work with tesseras-dht 0.1.0 nodes too')
} satisfies Flags
