import { shuffled, unlessThrown } from '../../base/index.ts'
import { MAX_BOOTSTRAP, bootstrapAddress, isDnsAddr } from '../options.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { DnsAddr } from '../../wire/index.ts'
import type { NodeAddress } from '../options.ts'

const PREFIX = 'dnsaddr='

/**
 * Records may name further `/dnsaddr` addresses, and so may form a circle
 */
const MAX_QUERIES = 16

/**
 * The nodes that a `/dnsaddr` address stands for, but for those of other transports. Rejects if none is left.
 */
export async function resolveDnsAddr (endpoint: Endpoint, { dnsaddr, id }: DnsAddr, signal: AbortSignal): Promise<NodeAddress[]> {
  const asked = new Set<string>()
  let failure: Error | undefined

  const follow = async (name: string): Promise<NodeAddress[]> => {
    if (asked.has(name) || asked.size === MAX_QUERIES) {
      return []
    }

    asked.add(name)

    const records = await endpoint.resolveTxt(`_dnsaddr.${name}`, { signal }).catch((error: Error) => {
      failure ??= error

      return []
    })
    const addresses = records
      .flatMap(record => record.startsWith(PREFIX) ? unlessThrown(() => bootstrapAddress(record.slice(PREFIX.length), name)) ?? [] : [])
      .filter(address => id == null || (address.id ?? id) === id)

    return (await Promise.all(addresses.map(async address => isDnsAddr(address) ? follow(address.dnsaddr) : [{ ...address, id: address.id ?? id }]))).flat()
  }

  const found = await follow(dnsaddr)

  if (found.length === 0) {
    throw failure ?? new Error(`its TXT records hold no UDP or web address${id == null ? '' : ' of that peer'}`)
  }

  return shuffled(endpoint.random, found).slice(0, MAX_BOOTSTRAP)
}
