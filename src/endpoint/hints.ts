import { invalid } from '../base/index.ts'
import { parseAddress, udpAddresses } from '../wire/index.ts'
import type { Address, NamedAddress, NodeId } from '../wire/index.ts'

export async function resolveHints (peer: NodeId | undefined, addresses: unknown, resolve: (address: NamedAddress) => Promise<Address[]>): Promise<Address[]> {
  const named = udpAddresses(parseAddress)(addresses, 'addresses')
  const stranger = named.find(({ id }) => id !== undefined && id !== peer)

  if (stranger !== undefined) {
    throw invalid('the peer ID in an address', `that of the peer, ${peer}`, stranger.id)
  }

  const results = await Promise.allSettled(named.map(resolve))
  const hints = results.flatMap(result => result.status === 'fulfilled' ? result.value : [])
  const failure = results.find(result => result.status === 'rejected')

  if (failure !== undefined && hints.length === 0) {
    throw failure.reason
  }

  return hints
}
