/**
 * @packageDocumentation
 *
 * A NAT-aware Kademlia DHT and UDP transport for js-libp2p. Any node stores and
 * fetches values, and reaches any other node by its ID, with no central server.
 *
 * Start with {@link createNode}, or pass the options of your own libp2p stack through {@link withTesseras}.
 */

import './base/polyfill.ts'
export { createNode } from './node/create-node.ts'
export type { CreateNodeInit, TesserasNode } from './node/create-node.ts'
export { DataDirError, DataDirInUseError } from './node/errors.ts'
export { withTesseras } from './node/with-tesseras.ts'
export { tesseras } from './tesseras.ts'
export type { TesserasFactories, TesserasInit, TesserasServices } from './tesseras.ts'

export { udp } from './transport/index.ts'
export type { UDPComponents } from './transport/interface.ts'
export { PeerUnreachableError, RequestTimeoutError, udpEndpoint } from './endpoint/index.ts'
export type { DialStep, NetworkChange, PeerPath, UDPEndpoint, UDPEndpointComponents, UDPEndpointEvents, UDPEndpointInit } from './endpoint/interface.ts'
export { nodeGraph } from './node-graph/index.ts'
export type { AddressMode, AddressScope, BucketOptions, ContactAddress, ContactAddressInit, NodeBucket, NodeContact, NodeGraph, NodeGraphComponents, NodeGraphEvents, NodeGraphInit } from './node-graph/interface.ts'
export { JoinError, nodeManager } from './node-manager/index.ts'
export type { AcquiredConnection, NodeManager, NodeManagerComponents, NodeManagerEvents, NodeManagerInit, PeerSearch } from './node-manager/interface.ts'
export { natDetector } from './nat/index.ts'
export type { NatDetector, NatDetectorComponents, NatDetectorEvents, NatDetectorInit, NatReport, NatState } from './nat/interface.ts'
export { portMapper } from './port-mapping/index.ts'
export type { PortMapper, PortMapperComponents, PortMapperEvents, PortMappingProtocol, PortMappingStatus } from './port-mapping/interface.ts'
export { NotRegisteredError, dtun } from './dtun/index.ts'
export type { Dtun, DtunComponents, DtunEvents, DtunInit } from './dtun/interface.ts'
export { natProxy } from './proxy/index.ts'
export type { NatProxy, NatProxyComponents, NatProxyInit, ProxyStatus } from './proxy/interface.ts'
export { ClockSkewError, IncompleteGetError, NoPeersError, StoreFailedError, ValueTooLargeError, kademlia } from './kademlia/index.ts'
export type { DeleteOptions, DeleteResult, Entry, GetOptions, HeldRecord, Kademlia, KademliaComponents, KademliaEvents, KademliaInit, PutOptions, PutResult, Selector, Validator, WatchOptions } from './kademlia/interface.ts'
export { RDPBrokenError, RDPRefusedError, RDPResetError, RDPTimeoutError, rdp } from './rdp/index.ts'
export type { CongestionAck, CongestionControl, CongestionController, CongestionLoss, RDP, RDPComponents, RDPConnectOptions, RDPHandler, RDPInit, RDPListener, RDPState, RDPStatus, RDPStream } from './rdp/interface.ts'
export { datagrams } from './datagrams/index.ts'
export type { Datagram, DatagramSendOptions, Datagrams, DatagramsComponents, DatagramsEvents, DatagramsInit } from './datagrams/interface.ts'
export { topicDiscovery } from './topics/index.ts'
export type { TopicDiscovery, TopicDiscoveryComponents, TopicDiscoveryEvents, TopicDiscoveryInit } from './topics/interface.ts'
export { v0Bridge } from './v0/index.ts'
export type { V0Bridge, V0BridgeComponents, V0BridgeInit } from './v0/interface.ts'

export { CapacityError, ListenError, UnsupportedFormatError } from './base/index.ts'
export type { StatsSnapshot } from './base/index.ts'
export type { AddressLike, PeerLike } from './wire/index.ts'

// what the `platform` option is made of
export type { HttpRequest, HttpResponse, Network, NetworkInterface, Platform, Socket, SocketEvents } from './platform/interface.ts'
export type { Clock, Random, Timer } from './base/index.ts'
export type { AgreementKey, CryptoBackend, Signer } from './crypto/backend.ts'
export type { Address } from './wire/index.ts'
