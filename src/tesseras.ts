import { InvalidParametersError } from '@libp2p/interface'
import { checkOptions, flag, object, optional } from './base/index.ts'
import { datagrams } from './datagrams/index.ts'
import { dtun } from './dtun/index.ts'
import { udpEndpoint } from './endpoint/index.ts'
import { kademlia } from './kademlia/index.ts'
import { natDetector } from './nat/index.ts'
import { nodeGraph } from './node-graph/index.ts'
import { nodeManager } from './node-manager/index.ts'
import { portMapper } from './port-mapping/index.ts'
import { overPresets, presetNames } from './presets.ts'
import { natProxy } from './proxy/index.ts'
import { rdp } from './rdp/index.ts'
import { topicDiscovery } from './topics/index.ts'
import { v0Bridge } from './v0/index.ts'
import type { Rule } from './base/index.ts'
import type { Datagrams, DatagramsComponents, DatagramsInit } from './datagrams/interface.ts'
import type { Dtun, DtunComponents, DtunInit } from './dtun/interface.ts'
import type { UDPEndpoint, UDPEndpointComponents, UDPEndpointInit } from './endpoint/interface.ts'
import type { Kademlia, KademliaComponents, KademliaInit } from './kademlia/interface.ts'
import type { NatDetector, NatDetectorComponents, NatDetectorInit } from './nat/interface.ts'
import type { NodeGraph, NodeGraphComponents, NodeGraphInit } from './node-graph/interface.ts'
import type { NodeManager, NodeManagerComponents, NodeManagerInit } from './node-manager/interface.ts'
import type { PortMapper, PortMapperComponents } from './port-mapping/interface.ts'
import type { Preset } from './presets.ts'
import type { NatProxy, NatProxyComponents, NatProxyInit } from './proxy/interface.ts'
import type { RDP, RDPComponents, RDPInit } from './rdp/interface.ts'
import type { TopicDiscovery, TopicDiscoveryComponents, TopicDiscoveryInit } from './topics/interface.ts'
import type { V0Bridge, V0BridgeComponents, V0BridgeInit } from './v0/interface.ts'

/**
 * The common options stand at the top; all of a service's options go under its key
 */
export interface TesserasInit extends
  Pick<NodeManagerInit, 'bootstrap'>,
  Pick<UDPEndpointInit, 'networkKey' | 'outsidePort' | 'web' | 'platform'>,
  Pick<NatDetectorInit, 'nat'>,
  Pick<NodeGraphInit, 'fresh'>,
  Pick<TopicDiscoveryInit, 'topics'>,
  Pick<KademliaInit, 'publisherKey' | 'contentRouting'> {
  /**
   * Other defaults, from one preset or a list of them. Options that you give win over them.
   *
   * - `pastebin`: values of up to 1 MiB that live 18 hours
   * - `busy`: for a public node with 10,000 clients or more
   */
  preset?: Preset | Preset[]

  /**
   * Add the `v0Bridge` service, to work with tesseras-dht 0.1.0 nodes. Their
   * values cannot be verified, and their datagrams are in the clear.
   *
   * @default false
   */
  v0?: boolean

  /**
   * Add the `portMapper` service, which asks the router to forward a UDP port
   * to this node, by PCP, NAT-PMP or UPnP. The node then serves from a home network.
   *
   * @default false
   */
  portMapping?: boolean
  udpEndpoint?: UDPEndpointInit
  nodeGraph?: NodeGraphInit
  nodeManager?: NodeManagerInit
  natDetector?: NatDetectorInit
  dtun?: DtunInit
  natProxy?: NatProxyInit
  kademlia?: KademliaInit
  rdp?: RDPInit
  datagrams?: DatagramsInit
  topicDiscovery?: TopicDiscoveryInit
  v0Bridge?: V0BridgeInit
}

// an interface would not satisfy libp2p's `ServiceMap`
export type TesserasServices = {
  udpEndpoint: UDPEndpoint
  nodeGraph: NodeGraph
  nodeManager: NodeManager
  natDetector: NatDetector
  dtun: Dtun
  natProxy: NatProxy
  kademlia: Kademlia
  rdp: RDP
  datagrams: Datagrams
  topicDiscovery: TopicDiscovery
  v0Bridge?: V0Bridge
  portMapper?: PortMapper
}

export type TesserasFactories = {
  udpEndpoint(components: UDPEndpointComponents): UDPEndpoint
  nodeGraph(components: NodeGraphComponents): NodeGraph
  nodeManager(components: NodeManagerComponents): NodeManager
  natDetector(components: NatDetectorComponents): NatDetector
  dtun(components: DtunComponents): Dtun
  natProxy(components: NatProxyComponents): NatProxy
  kademlia(components: KademliaComponents): Kademlia
  rdp(components: RDPComponents): RDP
  datagrams(components: DatagramsComponents): Datagrams
  topicDiscovery(components: TopicDiscoveryComponents): TopicDiscovery
  v0Bridge?(components: V0BridgeComponents): V0Bridge
  portMapper?(components: PortMapperComponents): PortMapper
}

const checkedByItsService: Rule<unknown> = value => value
const serviceOptions = optional(object())

export const TESSERAS_RULES = {
  bootstrap: checkedByItsService,
  networkKey: checkedByItsService,
  outsidePort: checkedByItsService,
  web: checkedByItsService,
  platform: checkedByItsService,
  nat: checkedByItsService,
  fresh: checkedByItsService,
  preset: presetNames,
  publisherKey: checkedByItsService,
  contentRouting: checkedByItsService,
  topics: checkedByItsService,
  v0: flag(false),
  portMapping: flag(false),
  udpEndpoint: serviceOptions,
  nodeGraph: serviceOptions,
  nodeManager: serviceOptions,
  natDetector: serviceOptions,
  dtun: serviceOptions,
  natProxy: serviceOptions,
  kademlia: serviceOptions,
  rdp: serviceOptions,
  datagrams: serviceOptions,
  topicDiscovery: serviceOptions,
  v0Bridge: serviceOptions
} satisfies Record<keyof TesserasInit, Rule<unknown>>

const inits = new WeakMap<object, TesserasInit>()

/**
 * The options of the call to `tesseras()` that made this factory, if one did
 */
export function initOf (factory: object): TesserasInit | undefined {
  return inits.get(factory)
}

/**
 * All the services, to spread into libp2p's `services`. Add `udp()` to its `transports` too.
 *
 * @example
 *
 * ```TypeScript
 * const node = await createLibp2p({
 *   addresses: { listen: ['/ip4/0.0.0.0/udp/4000'] },
 *   transports: [udp()],
 *   services: { ...tesseras({ bootstrap: ['boot.example.org:4000'] }) }
 * })
 * ```
 */
export function tesseras (init: TesserasInit = {}): TesserasFactories {
  const { preset, portMapping, v0 } = checkOptions('tesseras', init, TESSERAS_RULES)
  const { bootstrap, networkKey, outsidePort, web, platform, nat, fresh, publisherKey, contentRouting } = init

  if (v0 && (init.udpEndpoint?.networkKey ?? networkKey) != null) {
    throw new InvalidParametersError('tesseras takes v0 or networkKey, not both: v0 nodes cannot join a private network')
  }

  const factories = {
    udpEndpoint: udpEndpoint({ networkKey, outsidePort, web, platform, ...overPresets(preset, 'udpEndpoint', init.udpEndpoint) }),
    nodeGraph: nodeGraph({ fresh, ...init.nodeGraph }),
    nodeManager: nodeManager({ bootstrap, ...init.nodeManager }),
    natDetector: natDetector({ nat, ...init.natDetector }),
    dtun: dtun(overPresets(preset, 'dtun', init.dtun)),
    natProxy: natProxy(overPresets(preset, 'natProxy', init.natProxy)),
    kademlia: kademlia({ publisherKey, contentRouting, ...overPresets(preset, 'kademlia', init.kademlia) }),
    rdp: rdp(init.rdp),
    datagrams: datagrams(init.datagrams),
    topicDiscovery: topicDiscovery({ topics: init.topics, ...init.topicDiscovery }),
    ...(portMapping ? { portMapper: portMapper() } : {}),
    ...(v0 ? { v0Bridge: v0Bridge(init.v0Bridge) } : {})
  }

  Object.values(factories).forEach(factory => inits.set(factory, init))

  return factories
}
