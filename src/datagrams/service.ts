import { TypedEventEmitter, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { Alarm, CapacityError, NO_BYTES, Tally, bytesOrText, checkOptions, integer, invalid, shareEventLoop, started } from '../base/index.ts'
import { endpointOf } from '../endpoint/internal.ts'
import { DatagramFragment, FRAGMENT_HEADER_LENGTH, MAX_DATAGRAM_SIZE, Reassembler, decode, encode, split, toNodeId, toPeerId } from '../wire/index.ts'
import { datagramsSymbol, v0DatagramsRole } from './internal.ts'
import type { DatagramSendOptions, Datagrams, DatagramsComponents, DatagramsEvents, DatagramsInit } from './interface.ts'
import type { DatagramInbox } from './internal.ts'
import type { Counters } from '../base/index.ts'
import type { Channel, Endpoint } from '../endpoint/internal.ts'
import type { NodeId, PeerLike } from '../wire/index.ts'
import type { PeerId, Startable } from '@libp2p/interface'

const MIN_QUEUE_CHARGE = 1024
const PEER_SHARE = 1 / 4

const RULES = {
  reassemblyTimeout: integer(10_000),
  maxQueuedBytes: integer(4 * 2 ** 20, MAX_DATAGRAM_SIZE / PEER_SHARE)
}

interface DatagramsRuntime {
  readonly endpoint: Endpoint
  readonly counters: Counters<'sent' | 'received' | 'incomplete' | 'refused'>
  readonly reassembler: Reassembler
  readonly alarm: Alarm
}

export class DatagramService extends TypedEventEmitter<DatagramsEvents> implements Datagrams, Startable {
  readonly [Symbol.toStringTag] = '@libp2p-tesseras/datagrams'
  readonly [serviceCapabilities] = ['@libp2p-tesseras/datagrams']
  readonly [serviceDependencies] = ['@libp2p-tesseras/udp-endpoint']
  readonly [datagramsSymbol]: DatagramInbox = this

  readonly #components: DatagramsComponents
  private readonly options: Required<DatagramsInit>
  private readonly queued = new Tally<NodeId>()
  private readonly peerIds = new WeakMap<Channel, PeerId>()
  private nextId = 0
  private running?: DatagramsRuntime

  constructor (components: DatagramsComponents, init: DatagramsInit) {
    super()
    this.#components = components
    this.options = checkOptions('datagrams', init, RULES)
    shareEventLoop<Datagrams>(this, ['send'], () => endpointOf(components).timeSlice)
  }

  start (): void {
    const endpoint = endpointOf(this.#components)
    const counters = endpoint.stats.counters('datagrams', 'Datagrams: sent, received, given up as incomplete, and refused at a full queue', ['sent', 'received', 'incomplete', 'refused'])
    const reassembler = new Reassembler(this.options.reassemblyTimeout, counters)
    const alarm = new Alarm(endpoint.clock, () => {
      reassembler.handleTimeout(endpoint.clock.now())
      alarm.set(reassembler.deadline())
    })

    // a peer may still hold fragments from before our restart
    this.nextId = endpoint.random.uint32()
    this.running = { endpoint, counters, reassembler, alarm }

    endpoint.stats.gauges('datagram_buffers', 'Datagrams in waiting', () => ({ incomplete: this.running?.reassembler.size ?? 0, queuedBytes: this.queued.total }))
    endpoint.channels.receive(DatagramFragment.code, (frame, channel) => { this.receive(frame, channel) })
  }

  stop (): void {
    this.running?.alarm.clear()
    this.running = undefined
  }

  async send (peer: PeerLike, data: Uint8Array | string, options: DatagramSendOptions = {}): Promise<void> {
    const id = toNodeId(peer)
    const bytes = bytesOrText(data, 'a datagram')

    if (bytes.length > MAX_DATAGRAM_SIZE) {
      throw invalid('a datagram', `at most ${MAX_DATAGRAM_SIZE} bytes`, bytes)
    }

    options.signal?.throwIfAborted()

    const channel = this.started().endpoint.channels.get(id)

    if (channel === undefined || channel.lapsed) {
      await this.enqueue(id, new Uint8Array(bytes), options)
    } else {
      this.transmit(channel, bytes)
    }
  }

  deliverV0 (from: NodeId, data: Uint8Array): void {
    this.safeDispatchEvent('datagram', { detail: { from: toPeerId(from), data, v0: true } })
  }

  private async enqueue (peer: NodeId, data: Uint8Array, { addresses, signal }: DatagramSendOptions): Promise<void> {
    const { endpoint, counters } = this.started()
    const { maxQueuedBytes } = this.options
    const charge = Math.max(data.length, MIN_QUEUE_CHARGE)

    if (this.queued.total + charge > maxQueuedBytes || this.queued.get(peer) + charge > maxQueuedBytes * PEER_SHARE) {
      counters.refused++
      throw new CapacityError(`too many datagrams wait for a path: datagrams.maxQueuedBytes is ${maxQueuedBytes}, and one peer may take a quarter`)
    }

    this.queued.add(peer, charge)

    try {
      const hints = await endpoint.resolveHints(peer, addresses, { signal })

      if (await v0DatagramsRole.of(this.#components)?.send(peer, data, hints, signal) !== true) {
        this.transmit(await endpoint.channels.connect(peer, { hints, signal }), data)
      }
    } finally {
      this.queued.add(peer, -charge)
    }
  }

  private transmit (channel: Channel, data: Uint8Array): void {
    const id = this.nextId++ >>> 0

    this.started().counters.sent++

    split(data, channel.maxFrameLength - FRAGMENT_HEADER_LENGTH).forEach((fragment, index, { length: count }) => {
      channel.send(DatagramFragment.code, [encode(DatagramFragment.body, { id, index, count, data: NO_BYTES }), fragment])
    })
  }

  private receive (frame: Uint8Array, channel: Channel): void {
    if (this.running === undefined) {
      return
    }

    const { endpoint, counters, reassembler, alarm } = this.running
    const data = reassembler.handleFragment(channel.peer, decode(DatagramFragment.body, frame), endpoint.clock.now())

    if (data === undefined) {
      alarm.advance(reassembler.deadline())
      return
    }

    const from = this.peerIds.get(channel) ?? toPeerId(channel.peer)

    this.peerIds.set(channel, from)
    counters.received++
    this.safeDispatchEvent('datagram', { detail: { from, data } })
  }

  private started (): DatagramsRuntime {
    return started(this.running, 'the datagrams service is not running')
  }
}
