import { allocate, concat, lengthOf, readUint, writeUint } from '../../../base/index.ts'
import { nonceFor } from '../../../crypto/noise.ts'
import { ReplayWindow } from '../../../crypto/replay-window.ts'
import { DATA_HEADER_LENGTH, DATA_OVERHEAD, PacketKind } from '../../../wire/index.ts'
import type { CryptoBackend } from '../../../crypto/backend.ts'
import type { TransportKeys } from '../../../crypto/noise.ts'
import type { Route } from '../../carrier/interface.ts'

/**
 * The counter has four bytes, and a nonce must never repeat
 */
const MAX_COUNTER = 2 ** 32 - 1

export interface SessionReceiver {
  /**
   * `plaintext` is `code [1] · frame`
   */
  receive(plaintext: Uint8Array, route: Route, session: Session): void
}

function boxOf (packet: Uint8Array): Uint8Array {
  return new Uint8Array(packet.buffer, packet.byteOffset + DATA_HEADER_LENGTH, packet.length - DATA_HEADER_LENGTH)
}

/**
 * The keys that one handshake gave
 */
export class Session {
  readonly localIndex: number
  receiver?: SessionReceiver
  counter = 0
  private readonly crypto: CryptoBackend
  private readonly remoteIndex: number
  readonly #keys: TransportKeys
  private readonly window = new ReplayWindow()

  constructor (crypto: CryptoBackend, keys: TransportKeys, localIndex: number, remoteIndex: number) {
    this.crypto = crypto
    this.#keys = keys
    this.localIndex = localIndex
    this.remoteIndex = remoteIndex
  }

  send (route: Pick<Route, 'send' | 'reserve'>, code: number, parts: Uint8Array[]): void {
    if (this.counter === MAX_COUNTER) {
      return
    }

    const length = DATA_OVERHEAD + lengthOf(parts)
    const packet = concat(parts, route.reserve?.(length) ?? allocate(length), DATA_HEADER_LENGTH + 1)
    packet[0] = PacketKind.data
    writeUint(packet, 1, 4, this.remoteIndex)
    writeUint(packet, 5, 4, this.counter)
    packet[DATA_HEADER_LENGTH] = code

    this.crypto.seal(this.#keys.send, nonceFor(this.counter++), boxOf(packet))
    route.send(packet)
  }

  isNew (packet: Uint8Array): boolean {
    return this.window.isNew(readUint(packet, 5, 4))
  }

  /**
   * The plaintext, unless the packet is forged or a replay
   */
  open (packet: Uint8Array): Uint8Array | undefined {
    const counter = readUint(packet, 5, 4)

    if (!this.window.isNew(counter)) {
      return undefined
    }

    const plaintext = this.crypto.open(this.#keys.receive, nonceFor(counter), boxOf(packet))

    if (plaintext != null) {
      this.window.record(counter)
    }

    return plaintext
  }
}
