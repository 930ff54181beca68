import { InvalidParametersError } from '@libp2p/interface'
import { isPrivate } from '@libp2p/utils'
import { isPlainUdp } from '../wire/index.ts'
import type { System } from './system.ts'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * In a browser libp2p refuses private addresses and WebSockets without TLS, which the page would
 * dial in vain. That stands for other transports. Ours are never dialled: the proxy finds the peer.
 */
function denyDialMultiaddr (address: Multiaddr): boolean {
  const names = address.getComponents().map(({ name }) => name)

  return !isPlainUdp(address) && (isPrivate(address) || (names.includes('ws') && !names.includes('tls')))
}

export const system: System = {
  loadLocalDiscovery: async () => { throw new InvalidParametersError('a browser cannot use mdns, since it has no multicast; give a web address as bootstrap') },
  openDataDir: async () => { throw new InvalidParametersError('a browser cannot use dataDir, since it has no folders; pass a datastore, such as datastore-idb, and a privateKey') },
  adapt ({ connectionGater = {} }) {
    // in place, as libp2p does: a gater may be an instance of a class, whose methods a copy would lose
    connectionGater.denyDialMultiaddr ??= denyDialMultiaddr

    return { connectionGater }
  }
}
