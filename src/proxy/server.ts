import { NO_BYTES, TokenBucket, within } from '../base/index.ts'
import { LeaseTable, adaptiveTo } from '../lease/table.ts'
import { BASE_PACKET_SIZE, ProxyForward, ProxyForwarded, ProxyReach, ProxyRegister, decode, encode } from '../wire/index.ts'
import type { NatProxyInit } from './interface.ts'
import type { Counters } from '../base/index.ts'
import type { Channel, Endpoint, Log, MessageSource } from '../endpoint/internal.ts'
import type { Address, NodeId } from '../wire/index.ts'

/**
 * How long a peer that we reached through its own proxy has to become direct
 */
const UPGRADE_TIMEOUT = 3_000

/**
 * Reaching a peer is a lookup and a punch, so it counts as this many requests
 */
const REACH_COST = 5

interface Allowance {
  readonly bytes: TokenBucket
  readonly requests: TokenBucket
}

/**
 * Forwards packets that it cannot read, between nodes that have a channel to it, one of which must be its client
 */
export class ProxyServer {
  readonly clients: LeaseTable<Allowance>
  private readonly endpoint: Endpoint
  private readonly options: Required<NatProxyInit>
  private readonly counters: Counters<'packets' | 'bytes' | 'throttled' | 'refused'>

  /**
   * What goes before each packet from a channel, which changes only with its path
   */
  private readonly headers = new WeakMap<Channel['path'], Uint8Array>()

  constructor ({ endpoint, log }: { endpoint: Endpoint, log: Log }, options: Required<NatProxyInit>) {
    const { rpc, channels, stats } = this.endpoint = endpoint
    this.options = options
    this.clients = new LeaseTable({ endpoint, log }, { kind: 'proxying', serve: options.serve, max: options.maxClients, maxPerAddress: options.maxClientsPerAddress, lifetime: options.clientLifetime })
    this.counters = stats.counters('relayed', 'What we forwarded as a proxy, and the packets that we did not', ['packets', 'bytes', 'throttled', 'refused'])

    // registering again must not refill the allowance
    rpc.handle(ProxyRegister, (claim, from) => ({ grant: this.clients.admit(from, this.clients.get(from.id)?.value ?? this.newAllowance(), claim), ...adaptiveTo(claim) }))
    rpc.handle(ProxyReach, async ({ target }, from) => ({ address: this.admit(from, REACH_COST) ? await this.reach(target) : undefined }))
    channels.receive(ProxyForward.code, (frame, from) => { this.forward(frame, from) })
  }

  admit ({ id, channel }: MessageSource, cost = 1): boolean {
    return channel != null && this.clients.get(id)?.value.requests.take(this.endpoint.clock.now(), cost) === true
  }

  private newAllowance (): Allowance {
    const { clientBytesPerSecond, clientRequestsPerSecond } = this.options
    const now = this.endpoint.clock.now()

    return {
      bytes: new TokenBucket({ perSecond: clientBytesPerSecond, burst: Math.max(clientBytesPerSecond / 4, 32 * BASE_PACKET_SIZE) }, now),
      requests: new TokenBucket({ perSecond: clientRequestsPerSecond, burst: Math.max(2 * clientRequestsPerSecond, REACH_COST) }, now)
    }
  }

  private forward (frame: Uint8Array, from: Channel): void {
    const { to: target, packet } = decode(ProxyForward.body, frame)
    const to = this.endpoint.channels.get(target)
    const client = this.clients.get(from.peer) ?? this.clients.get(target)

    if (client == null || to == null || to === from || to.path.kind === 'relay' || from.path.kind === 'relay' || packet.length > BASE_PACKET_SIZE) {
      this.counters.refused++
    } else if (client.value.bytes.take(this.endpoint.clock.now(), packet.length)) {
      this.counters.packets++
      this.counters.bytes += packet.length
      to.send(ProxyForwarded.code, [this.headerFor(from), packet])
    } else {
      // to the client this is congestion, so its streams slow down and go on
      this.counters.throttled++
    }
  }

  private headerFor ({ peer, path }: Channel): Uint8Array {
    const header = this.headers.get(path) ?? Uint8Array.from(encode(ProxyForwarded.body, { from: peer, address: path.address, packet: NO_BYTES }))
    this.headers.set(path, header)

    return header
  }

  private async reach (target: NodeId): Promise<Address | undefined> {
    const { channels, clock, signal } = this.endpoint
    const channel = await channels.connect(target).catch(() => undefined)

    if (channel?.path.kind === 'relay') {
      const changed = Promise.withResolvers<void>()
      const off = channels.onPath.on(other => {
        if (other === channel && channel.path.kind !== 'relay') {
          changed.resolve()
        }
      })

      await within(clock, UPGRADE_TIMEOUT, changed.promise, signal).finally(off)
    }

    return channel?.path.kind === 'relay' ? undefined : channel?.path.address
  }
}
