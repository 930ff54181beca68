import { InvalidParametersError } from '@libp2p/interface'
import { integer } from '../base/index.ts'

/**
 * Where `udp()` takes libp2p connections
 */
export const LIBP2P_PORT = 300

/**
 * 100 and 101 carry large records, and 200 to 202 the same through a proxy
 */
const RESERVED_PORTS = [100, 101, 200, 201, 202, LIBP2P_PORT]

export const FIRST_EPHEMERAL_PORT = 32_768
export const LAST_PORT = 65_535

export function checkUserPort (value: unknown): number {
  const port = integer(NaN, 1, LAST_PORT)(value ?? null, 'an RDP port')

  if (RESERVED_PORTS.includes(port)) {
    throw new InvalidParametersError(`RDP port ${port} is reserved; use any from 1 to ${LAST_PORT} but ${RESERVED_PORTS.join(', ')}`)
  }

  return port
}

/**
 * Tells apart the connections to one peer
 */
export function portsKey (localPort: number, remotePort: number): number {
  return localPort << 16 | remotePort
}
