import { RequestTimeoutError } from '../endpoint/index.ts'
import type { Channel } from '../endpoint/internal.ts'
import type { Address } from '../wire/index.ts'
import type { AbortOptions } from '@libp2p/interface'

/**
 * Where the peer of a direct channel sees us. `refresh` asks again even if it has said so before.
 */
export async function observedOn (channel: Channel, options: AbortOptions & { refresh?: boolean } = {}): Promise<Address> {
  if (channel.observed == null || options.refresh === true) {
    await channel.ping(options)
  }

  if (channel.observed == null) {
    throw new RequestTimeoutError(`${channel.peer} cannot see our address`)
  }

  return channel.observed
}
