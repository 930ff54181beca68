import type { CongestionControl } from './congestion/interface.ts'
import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { AddressLike, PeerLike } from '../wire/index.ts'
import type { AbortOptions, ComponentLogger, MessageStream, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Uint8ArrayList } from 'uint8arraylist'

export type { CongestionAck, CongestionControl, CongestionController, CongestionLoss } from './congestion/interface.ts'

export interface RDPComponents {
  udpEndpoint: UDPEndpoint
  logger: ComponentLogger
}

export interface RDPInit {
  /**
   * How long a peer may stay silent before a handshake or a stream fails, in ms.
   * An idle stream checks on its peer after a third of this.
   *
   * @default 30_000
   */
  timeout?: number

  /**
   * The most unread bytes that one stream holds. Its window starts at 256 KiB,
   * and grows toward this as the application reads.
   *
   * @default 8_388_608
   */
  receiveWindow?: number

  /**
   * How many streams may be open at once, libp2p connections included
   *
   * @default 4096
   */
  maxStreams?: number

  /**
   * How many of those may be with one peer
   *
   * @default 256
   */
  maxStreamsPerPeer?: number

  /**
   * Replaces the congestion controller, which all streams with one peer share
   *
   * @default a model-based controller that keeps its speed under random loss
   */
  congestionControl?: CongestionControl
}

/**
 * A reliable, ordered and encrypted stream of bytes. It is also an it-pipe duplex.
 *
 * `send` does not copy: leave the bytes as they are once you have passed them.
 */
export interface RDPStream extends MessageStream {
  /**
   * Yields what the peer writes, and holds the peer back while you do not ask
   * for more. It ends only if the peer closed its side, and otherwise throws.
   */
  [Symbol.asyncIterator](): AsyncGenerator<Uint8Array<ArrayBuffer>>

  /**
   * Ends our writing, and leaves the stream open for reading. It resolves once
   * the peer has acknowledged every byte, so the process may then exit.
   */
  close(options?: AbortOptions): Promise<void>

  readonly source: AsyncGenerator<Uint8Array<ArrayBuffer>>

  /**
   * Writes all of `source` as fast as the peer takes it, then closes. If either fails, the stream is aborted.
   */
  sink(source: Iterable<Uint8Array | Uint8ArrayList> | AsyncIterable<Uint8Array | Uint8ArrayList>): Promise<void>
}

/**
 * If it throws or rejects, the stream is aborted
 */
export type RDPHandler = (stream: RDPStream, from: PeerId) => unknown

export interface RDPListener {
  readonly port: number

  /**
   * Refuses new streams. Those that are open go on.
   */
  close(): void
}

export interface RDPConnectOptions extends AbortOptions {
  /**
   * Where the peer may be. Without any, the network is asked.
   */
  addresses?: AddressLike[]
}

export type RDPState = 'closed' | 'listen' | 'syn-sent' | 'syn-received' | 'open' | 'close-wait-active' | 'close-wait-passive'

export interface RDPStatus {
  peer: PeerId
  localPort: number
  remotePort: number
  direction: 'inbound' | 'outbound'
  state: RDPState
  path: 'direct' | 'relayed'

  /**
   * The peer's own address, even when relayed
   */
  address: Multiaddr

  /**
   * The smoothed round trip, in ms
   */
  rtt: number

  /**
   * Shared by all streams with the peer
   */
  congestionWindow: number

  /**
   * This stream's own
   */
  bytesInFlight: number
}

export interface RDP {
  /**
   * Takes streams on a port until the listener is closed or the node stops.
   * Ports run from 1 to 65535; 100, 101, 200 to 202 and 300 are reserved.
   */
  listen(port: number, handler: RDPHandler): Promise<RDPListener>

  /**
   * Opens a stream to a peer's port. Rejects with `PeerUnreachableError`,
   * `RDPRefusedError`, `RDPTimeoutError` or `CapacityError`.
   */
  connect(peer: PeerLike, port: number, options?: RDPConnectOptions): Promise<RDPStream>

  /**
   * One entry for each stream, libp2p connections included
   */
  status(): RDPStatus[]
}
