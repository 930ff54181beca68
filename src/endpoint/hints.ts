import { invalid, listOf } from '../base/options.ts'
import { parseAddress } from '../wire/multiaddr.ts'
import type { Endpoint } from './internal.ts'
import type { Address } from '../wire/address.ts'
import type { NodeId } from '../wire/id.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * Turns the addresses that a user gave for a peer into hints for `channels.connect`.
 * A name that does not resolve is an error only if no other address is left.
 */
export async function resolveHints (endpoint: Endpoint, peer: NodeId | undefined, addresses: unknown, options: AbortOptions): Promise<Address[]> {
  const named = listOf(parseAddress)(addresses, 'addresses')
  const stranger = named.find(({ id }) => id !== undefined && id !== peer)

  if (stranger !== undefined) {
    throw invalid('the peer ID in an address', `that of the peer, ${peer}`, stranger.id)
  }

  const results = await Promise.allSettled(named.map(async address => endpoint.resolve(address, options)))
  const hints = results.flatMap(result => result.status === 'fulfilled' ? result.value : [])
  const failure = results.find(result => result.status === 'rejected')

  if (failure !== undefined && hints.length === 0) {
    throw failure.reason
  }

  return hints
}
