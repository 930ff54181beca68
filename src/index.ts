/**
 * @packageDocumentation
 *
 * A NAT-aware Kademlia DHT and UDP transport for js-libp2p. Any node stores and
 * fetches values, and reaches any other node by its ID, with no central server.
 *
 * Start with {@link createNode}, or add {@link tesseras} and {@link udp} to a libp2p stack of your own.
 */

import './base/polyfill.ts'
export { createNode } from './node/create-node.ts'
export type { CreateNodeInit, TesserasNode } from './node/create-node.ts'
export { tesseras } from './tesseras.ts'
export type { TesserasFactories, TesserasInit, TesserasServices } from './tesseras.ts'

export { udp } from './transport/index.ts'
export type * from './transport/interface.ts'
export { udpEndpoint } from './endpoint/index.ts'
export type * from './endpoint/interface.ts'
export { nodeGraph } from './node-graph/index.ts'
export type * from './node-graph/interface.ts'
export { nodeManager } from './node-manager/index.ts'
export type * from './node-manager/interface.ts'
export { natDetector } from './nat/index.ts'
export type * from './nat/interface.ts'
export { dtun } from './dtun/index.ts'
export type * from './dtun/interface.ts'
export { natProxy } from './proxy/index.ts'
export type * from './proxy/interface.ts'
export { ClockSkewError, NoPeersError, StoreFailedError, ValueTooLargeError, kademlia } from './kademlia/index.ts'
export type * from './kademlia/interface.ts'
export { RDPBrokenError, RDPRefusedError, RDPResetError, RDPTimeoutError, rdp } from './rdp/index.ts'
export type * from './rdp/interface.ts'
export { datagrams } from './datagrams/index.ts'
export type * from './datagrams/interface.ts'
export { v0Bridge } from './v0/index.ts'
export type * from './v0/interface.ts'

export { PeerUnreachableError } from './endpoint/errors.ts'
export type { StatsSnapshot } from './base/stats.ts'
export type { PeerLike } from './wire/id.ts'
export type { AddressLike } from './wire/multiaddr.ts'
