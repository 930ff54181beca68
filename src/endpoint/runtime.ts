import { formatAddress } from '../wire/address.ts'
import { PacketKind } from '../wire/channel.ts'
import { NatEcho } from '../wire/messages/nat.ts'
import { Ping } from '../wire/messages/routing.ts'
import { NO_UNSIGNED_VALUES, ReadUnsigned } from '../wire/messages/v0.ts'
import { UdpCarrier } from './carrier/udp/carrier.ts'
import { Probes } from './carrier/udp/probes.ts'
import { HandshakeKeys } from './channel/handshake/keys.ts'
import { ChannelTable } from './channel/table.ts'
import { Dialer } from './dial/dialer.ts'
import { PeerUnreachableError, RequestTimeoutError } from './errors.ts'
import { AmplificationLimit } from './guard/amplification.ts'
import { BanList } from './guard/ban-list.ts'
import { Gate } from './guard/gate.ts'
import { RateLimits } from './guard/rate-limits.ts'
import { ReachabilityState } from './reachability.ts'
import { RoundTrips } from './rpc/round-trips.ts'
import { RpcRouter } from './rpc/rpc.ts'
import { Signatures } from './rpc/signatures.ts'
import { V0Peers } from './rpc/v0.ts'
import type { UdpRoute } from './carrier/udp/socket.ts'
import type { Context } from './context.ts'
import type { EndpointOptions } from './options.ts'
import type { Signer } from '../crypto/backend.ts'
import type { Network } from '../platform/interface.ts'
import type { Address } from '../wire/address.ts'
import type { NodeId } from '../wire/id.ts'
import type { AbortOptions, ConnectionGater } from '@libp2p/interface'

export interface EndpointRuntimeComponents {
  readonly context: Context
  readonly options: EndpointOptions
  readonly network: Network
  readonly seed: Uint8Array
  readonly signer: Signer
  readonly gater: ConnectionGater
}

/**
 * The endpoint's parts, wired together for one run from start to stop
 */
export class EndpointRuntime {
  readonly context: Context
  readonly sockets: UdpCarrier
  readonly probes: Probes
  readonly bans: BanList
  readonly reachability: ReachabilityState
  readonly table: ChannelTable
  readonly dialer: Dialer
  readonly rpc: RpcRouter
  readonly v0Peers: V0Peers

  constructor ({ context, options, network, seed, signer, gater }: EndpointRuntimeComponents) {
    const { clock, crypto, log, stats } = this.context = context
    const { networkKey, requestTimeout, maxChannels } = options
    const amplification = new AmplificationLimit(clock)
    const limits = new RateLimits(clock, { perSecond: options.signedRate, burst: options.signedBurst })
    const roundTrips = new RoundTrips()
    const sockets = this.sockets = new UdpCarrier(context, network, (packet, route) => { this.handlePacket(packet, route) })
    const reachability = this.reachability = new ReachabilityState(family => options.serve && sockets.listens(family))
    const bans = this.bans = new BanList(context, options)
    const gate = new Gate(gater, bans, log)
    const table = this.table = new ChannelTable({ context, keys: new HandshakeKeys(context, seed, networkKey), gate, limits, amplification, roundTrips, maxChannels, v0Peers: () => this.v0Peers })

    this.probes = new Probes(context)
    this.dialer = new Dialer({ context, table, sockets, gate, identify: async (address, options) => this.identify(address, options) })
    this.rpc = new RpcRouter({ context, sockets, table, signatures: new Signatures(crypto, signer, networkKey), reachability, amplification, roundTrips, requestTimeout, limits, bans })
    this.v0Peers = new V0Peers(this.rpc)

    this.rpc.handle(Ping, () => ({}))
    this.rpc.handle(NatEcho, (_, from) => from.relayed ? undefined : { observed: from.address })

    // a v0 bridge replaces this. It cannot tell which of its peers have one, and would wait for those that stay silent.
    this.rpc.handle(ReadUnsigned, () => NO_UNSIGNED_VALUES)
    bans.onBan.on(id => table.get(id)?.close(false))
    stats.gauges('endpoint', 'What the endpoint holds open', () => ({
      sockets: sockets.count,
      channels: table.count,
      handshakes: table.handshakes,
      requests: this.rpc.requests.count,
      searches: this.dialer.searching
    }))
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
    await this.sockets.close()
  }

  private handlePacket (packet: Uint8Array, route: UdpRoute): void {
    if (route.address.port === 0) {
      this.context.rejected.malformed++
    } else if (packet[0] === PacketKind.signed) {
      this.rpc.handleSigned(packet, route)
    } else if (packet[0] === PacketKind.probe) {
      this.probes.handlePacket(packet, route)
    } else {
      this.table.handlePacket(packet, route)
    }
  }
}
