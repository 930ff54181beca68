import type { UDPEndpoint } from '../endpoint/interface.ts'
import type { AddressLike, PeerLike } from '../wire/index.ts'
import type { AbortOptions, PeerId, TypedEventTarget } from '@libp2p/interface'

export interface DatagramsComponents {
  udpEndpoint: UDPEndpoint
}

export interface DatagramsInit {
  /**
   * How long to hold the fragments of an incomplete datagram, in ms
   *
   * @default 10_000
   */
  reassemblyTimeout?: number

  /**
   * How many bytes may wait for paths to be found. One peer may take up a
   * quarter of them, and each datagram counts as at least 1 KiB.
   *
   * @default 4_194_304
   */
  maxQueuedBytes?: number
}

export interface Datagram {
  from: PeerId
  data: Uint8Array<ArrayBuffer>

  /**
   * Set if it came over the v0 bridge: signed by `from`, but in the clear, and perhaps a repeat
   */
  v0?: true
}

export interface DatagramsEvents {
  datagram: CustomEvent<Datagram>
}

export interface DatagramSendOptions extends AbortOptions {
  /**
   * Where the peer may be. Without any, the network is asked.
   */
  addresses?: AddressLike[]
}

export interface Datagrams extends TypedEventTarget<DatagramsEvents> {
  /**
   * Sends up to 65,536 bytes, or a string as UTF-8, encrypted. They arrive whole
   * and once, or not at all. It resolves when they have left, which may be after a path
   * to the peer has been found, and rejects with `PeerUnreachableError` or `CapacityError`.
   * Over the v0 bridge a v0 node is sent up to 8,960 bytes, in the clear.
   */
  send(peer: PeerLike, data: Uint8Array | string, options?: DatagramSendOptions): Promise<void>
}
