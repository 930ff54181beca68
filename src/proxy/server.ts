import { NO_BYTES, startsWith, within } from '../base/index.ts'
import { LeaseTable } from '../lease/table.ts'
import { BASE_PACKET_SIZE, ID_LENGTH, MAX_RELAYED_PACKET, NO_PORT, PacketKind, ProxyForward, ProxyForwarded, ProxyReach, ProxyRegister, decode, encode } from '../wire/index.ts'
import { Allowance, COST } from './allowance.ts'
import { ConfinedClients } from './confined-clients.ts'
import type { NatProxyInit } from './interface.ts'
import type { Counters } from '../base/index.ts'
import type { Channel, Endpoint, MessageSource } from '../endpoint/internal.ts'
import type { LeaseSetComponents } from '../lease/lease-set.ts'
import type { Address, NodeId } from '../wire/index.ts'

/**
 * How long a peer that we reached through its own proxy has to become direct
 */
const UPGRADE_TIMEOUT = 3_000

/**
 * Of the two ends only a confined node may itself be relayed, by its own proxy
 */
function mayCarry (client: Channel, other: Channel): boolean {
  return client !== other && client.path.kind !== 'relay' && (other.path.kind !== 'relay' || other.path.address.port === NO_PORT)
}

/**
 * Forwards packets that it cannot read, between nodes that have a channel to it, one of which must be its client
 */
export class ProxyServer {
  readonly clients: LeaseTable<Allowance>
  private readonly endpoint: Endpoint
  private readonly confined: ConfinedClients
  private readonly counters: Counters<'packets' | 'bytes' | 'throttled' | 'refused' | 'too_big'>

  /**
   * What goes before each packet from a channel, which changes only with its path
   */
  private readonly headers = { plain: new WeakMap<Channel['path'], Uint8Array>(), portless: new WeakMap<Channel['path'], Uint8Array>() }

  /**
   * The header of the last packet to forward, since a stream's packets come in runs
   */
  private last?: { header: Uint8Array, target: NodeId }

  constructor (components: LeaseSetComponents, options: Required<NatProxyInit>) {
    const { rpc, channels, clock, stats } = this.endpoint = components.endpoint
    this.clients = new LeaseTable(components, { kind: 'proxying', serve: options.serve, max: options.maxClients, maxPerAddress: options.maxClientsPerAddress, lifetime: options.clientLifetime })
    this.counters = stats.counters('relayed', 'What we forwarded as a proxy, and the packets that we did not', ['packets', 'bytes', 'throttled', 'refused', 'too_big'])
    this.confined = new ConfinedClients({ ...components, clients: this.clients, counters: this.counters })

    // registering again must not refill the allowance
    rpc.handle(ProxyRegister, (claim, from) => ({ grant: this.clients.admit(from, this.clients.get(from.id)?.value ?? new Allowance(options, clock.now()), claim), ...this.clients.termsFor(claim) }))
    rpc.handle(ProxyReach, async ({ target }, from) => ({ address: this.admit(from, COST.reach) ? await this.reach(target) : undefined }))
    channels.receive(ProxyForward.code, (frame, from) => { this.forward(frame, from) })
  }

  admit ({ id, channel }: MessageSource, cost = 1): boolean {
    return channel != null && this.clients.get(id)?.value.requests.take(this.endpoint.clock.now(), cost) === true
  }

  private forward (frame: Uint8Array, from: Channel): void {
    if (this.last == null || !startsWith(frame, this.last.header)) {
      this.last = { target: decode(ProxyForward.body, frame).to, header: Uint8Array.from(frame.subarray(0, ID_LENGTH)) }
    }

    const { target } = this.last
    const packet = frame.subarray(ID_LENGTH)
    const to = this.endpoint.channels.get(target)
    const sender = this.clients.get(from.peer)?.value

    if (packet.length > (packet[0] === PacketKind.data ? MAX_RELAYED_PACKET : BASE_PACKET_SIZE)) {
      this.counters.refused++
    } else if (sender != null && packet[0] === PacketKind.signed) {
      this.confined.passRequest(from, sender, target, packet)
    } else if (sender != null && to == null && packet[0] === PacketKind.initiation) {
      this.open(from, sender, target, packet)
    } else {
      this.relay(from, to, packet)
    }
  }

  private relay (from: Channel, to: Channel | undefined, packet: Uint8Array): void {
    const sender = this.clients.get(from.peer)
    const client = sender ?? (to == null ? undefined : this.clients.get(to.peer))

    if (to == null || client == null || !mayCarry(client.channel, client === sender ? to : from)) {
      this.counters.refused++
    } else if (packet.length > BASE_PACKET_SIZE && this.headerFor(from, false).length + packet.length > to.maxFrameLength) {
      // as a router would, so that the ends' probes find what both legs carry
      this.counters.too_big++
    } else if (client.value.bytes.take(this.endpoint.clock.now(), packet.length)) {
      if (packet[0] === PacketKind.initiation && this.clients.get(to.peer) == null) {
        client.value.called.add(to)
      }

      this.counters.packets++
      this.counters.bytes += packet.length
      to.send(ProxyForwarded.code, [this.headerFor(from, client.value.called.has(to)), packet])
    } else {
      // to the client this is congestion, so its streams slow down and go on
      this.counters.throttled++
    }
  }

  /**
   * A client begins a channel with a serving node, to which we have none yet
   */
  private open (from: Channel, { requests }: Allowance, target: NodeId, initiation: Uint8Array): void {
    const address = this.confined.addressOf(target)

    if (address == null || !requests.take(this.endpoint.clock.now(), COST.handshake)) {
      this.counters[address == null ? 'refused' : 'throttled']++
      return
    }

    this.endpoint.channels.connect(target, { hints: [address], discover: false }).then(to => { this.relay(from, to, initiation) }, () => { this.counters.refused++ })
  }

  /**
   * A node that does not know us as a proxy takes our word only for an address with no port
   */
  private headerFor ({ peer, path }: Channel, portless: boolean): Uint8Array {
    const headers = this.headers[portless ? 'portless' : 'plain']
    const header = headers.get(path) ?? Uint8Array.from(encode(ProxyForwarded.body, { from: peer, address: portless ? { ...path.address, port: NO_PORT } : path.address, packet: NO_BYTES }))
    headers.set(path, header)

    return header
  }

  private async reach (target: NodeId): Promise<Address | undefined> {
    const { channels, clock, signal } = this.endpoint
    const channel = await channels.connect(target).catch(() => undefined)

    if (channel?.path.kind === 'relay' && channel.path.address.port !== NO_PORT) {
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
