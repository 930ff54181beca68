import { seedOf } from '../crypto/identity.ts'
import { NatEcho, Ping, formatAddress } from '../wire/index.ts'
import { Carriers } from './carrier/carriers.ts'
import { UdpCarrier } from './carrier/udp/carrier.ts'
import { WebCarrier } from './carrier/web/carrier.ts'
import { HandshakeKeys } from './channel/handshake/keys.ts'
import { ChannelTable } from './channel/table.ts'
import { Confinement } from './confinement.ts'
import { Dialer } from './dial/dialer.ts'
import { Discoveries } from './dial/discovery.ts'
import { PathRepair } from './dial/repair.ts'
import { WebDialer } from './dial/web-dialer.ts'
import { PeerUnreachableError, RequestTimeoutError } from './errors.ts'
import { AmplificationLimit } from './guard/amplification.ts'
import { BanList } from './guard/ban-list.ts'
import { Gate } from './guard/gate.ts'
import { RateLimits } from './guard/rate-limits.ts'
import { NetworkMonitor } from './network-monitor.ts'
import { Reachability } from './reachability.ts'
import { RoundTrips } from './round-trips.ts'
import { EnvelopeSender } from './rpc/envelope-sender.ts'
import { Handlers } from './rpc/handlers.ts'
import { SignedPacer } from './rpc/pacer.ts'
import { Requests } from './rpc/requests.ts'
import { RpcRouter } from './rpc/rpc.ts'
import { Signatures } from './rpc/signatures.ts'
import { V0Peers } from './rpc/v0.ts'
import type { Channels, PathFinder, PathFinderName } from './channel/interface.ts'
import type { Context } from './context.ts'
import type { EndpointOptions } from './options.ts'
import type { ReachabilityAssessor } from './reachability.ts'
import type { RequestVetter } from './rpc/interface.ts'
import type { Signer } from '../crypto/backend.ts'
import type { Platform } from '../platform/interface.ts'
import type { Address, NodeId } from '../wire/index.ts'
import type { AbortOptions, ConnectionGater, Logger, PrivateKey } from '@libp2p/interface'

export interface EndpointRuntimeComponents {
  context: Context
  platform: Pick<Platform, 'network' | 'web'>
  signer: Signer
  privateKey: PrivateKey
  gater: ConnectionGater
  logger: Logger
  assessor(): ReachabilityAssessor | undefined
  vetter(): RequestVetter | undefined
}

/**
 * The endpoint's parts, wired together for one run from start to stop
 */
export class EndpointRuntime {
  readonly udp: UdpCarrier
  readonly web: WebCarrier
  readonly webDialer: WebDialer
  readonly confinement: Confinement
  readonly carriers: Carriers
  readonly monitor: NetworkMonitor
  readonly bans: BanList
  readonly reachability: Reachability
  readonly roundTrips: RoundTrips
  readonly table: ChannelTable
  readonly channels: Channels
  readonly rpc: RpcRouter
  readonly v0Peers: V0Peers

  constructor ({ context, platform, signer, privateKey, gater, logger, assessor, vetter }: EndpointRuntimeComponents, options: EndpointOptions) {
    const { clock, crypto, stats } = context
    const { networkKey, requestTimeout, maxChannels, banThreshold, banDuration } = options

    const udp = this.udp = new UdpCarrier(context, platform.network, (packet, route) => { this.carriers.handlePacket(packet, route) }, options)
    const confinement = this.confinement = new Confinement(context.log)
    const web = this.web = new WebCarrier({
      context,
      web: platform.web,
      logger,
      listenUdp: async (address, filter) => udp.listenForWeb(address, filter),
      hosts: family => udp.local.interfaces(family).map(({ host }) => host),
      onPacket: (packet, route) => { this.carriers.handlePacket(packet, route) }
    }, options.web)
    const carriers = this.carriers = new Carriers({
      udp,
      web,
      confinement,
      onSigned: (packet, route) => { this.rpc.handleSigned(packet, route) },
      onChannel: (packet, route) => { this.table.handlePacket(packet, route) }
    })

    const monitor = this.monitor = new NetworkMonitor(context, udp.local)
    monitor.onChange.on(() => { udp.networkChanged() })

    const amplification = new AmplificationLimit(clock)
    const limits = new RateLimits(clock, { perSecond: options.signedRate, burst: options.signedBurst })
    const bans = this.bans = new BanList(context, { banThreshold, banDuration })
    const gate = new Gate({ gater, bans, logger, checkChannels: async contact => this.v0Peers.checkChannels(contact) })
    const reachability = this.reachability = new Reachability({
      mayServe: family => options.serve && !confinement.active && udp.listens(family),
      servesWeb: () => options.serve && !confinement.active && web.hasPort,
      missesOutsidePort: (peer, observed) => udp.missesOutsidePort(peer, observed),
      assessor
    })

    const roundTrips = this.roundTrips = new RoundTrips(clock)
    const keys = new HandshakeKeys(context, seedOf(privateKey, 'the node\'s privateKey'), networkKey)
    const table = this.table = new ChannelTable({ context, keys, gate, limits, amplification, roundTrips, maxChannels })
    const finders = new Map<PathFinderName, PathFinder>()
    const discoveries = new Discoveries({ context, table, carriers, confinement, finders })
    const dialer = new Dialer({ context, table, carriers, gate, discoveries, identify: async (address, options) => this.identify(address, options) })
    new PathRepair({ context, table, discoveries, dialer, monitor, confinement, web }).start()

    const signatures = new Signatures(crypto, signer, networkKey)
    const pacer = new SignedPacer(clock)
    const envelopes = new EnvelopeSender({ context, carriers, table, signatures, reachability })
    const requests = new Requests({ context, carriers, pacer, envelopes, amplification, roundTrips, requestTimeout })
    const handlers = new Handlers(context, amplification, vetter)
    this.rpc = new RpcRouter({ context, carriers, table, signatures, amplification, limits, bans, pacer, envelopes, requests, handlers })
    this.v0Peers = new V0Peers(this.rpc)
    this.webDialer = new WebDialer({ context, carrier: web, table, rpc: this.rpc })

    const { onPath, onLost, onClose, onMoved } = table
    this.channels = {
      onPath,
      onLost,
      onClose,
      onMoved,
      connect: dialer.connect.bind(dialer),
      get: table.get.bind(table),
      receive: table.receive.bind(table),
      tryCandidate: table.tryCandidate.bind(table),
      carrierOf: path => table.firstHop(path).scheme ?? 'udp',
      inviteWith: invite => { table.invite = invite },
      addPathFinder: finders.set.bind(finders),
      setKeepAlive: table.setKeepAlive.bind(table),
      keepAliveOn: table.keepAliveOn.bind(table)
    }

    this.rpc.handle(Ping, () => ({}))
    this.rpc.handle(NatEcho, (_, from) => from.arrivedBy === 'udp' ? { observed: from.address } : undefined)
    bans.onBan.on(id => table.get(id)?.close('the peer is banned'))
    stats.gauges('endpoint', 'What the endpoint holds open', () => ({ ...udp.countSockets(), nativeCipher: Number(crypto.nativeCipher === true), channels: table.count, handshakes: table.handshakes, requests: requests.count, searches: discoveries.running.size }))
  }

  async identify (address: Address, options: AbortOptions = {}): Promise<NodeId> {
    try {
      return (await this.rpc.request(NatEcho, { address }, {}, { signal: options.signal, attempts: 4 })).from.id
    } catch (error) {
      throw error instanceof RequestTimeoutError ? new PeerUnreachableError('no-answer', `nothing came back from ${formatAddress(address)}`) : error
    }
  }

  async close (): Promise<void> {
    this.table.closeAll()
    await this.carriers.close()
  }
}
