import { invalid, unlessThrown } from '../../base/index.ts'
import { parseLocalAddress } from '../node-flags.ts'
import type { Address } from '../../wire/index.ts'

/**
 * A bare port means loopback, so that nobody opens a port to their network by accident
 */
export function tcpAddress (word: string, leastPort: 0 | 1): Address {
  const address = word.includes('/') ? undefined : unlessThrown(() => parseLocalAddress(word.trim()))

  if (address == null || address.port < leastPort) {
    throw invalid('the TCP address', `HOST:PORT or a port, from ${leastPort} to 65535`, word)
  }

  return { host: address.host, port: address.port }
}
