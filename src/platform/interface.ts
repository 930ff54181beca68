import type { Clock, Random } from '../base/index.ts'
import type { CryptoBackend } from '../crypto/backend.ts'
import type { Address } from '../wire/index.ts'

export interface Socket {
  /**
   * What the socket is bound to, with the port that was chosen
   */
  readonly address: Address

  /**
   * Never throws: a send that fails is a lost packet. The socket may keep
   * `packet`, and the caller must not change it afterwards.
   *
   * `ttl` is the IP time-to-live for this packet alone.
   */
  send(packet: Uint8Array, to: Address, ttl?: number): void

  /**
   * Lets out what was sent before, then frees the port
   */
  close(): Promise<void>
}

export interface SocketEvents {
  /**
   * The receiver owns `packet`, and decrypts it in place
   */
  onPacket(packet: Uint8Array, from: Address): void

  /**
   * A send failed with this code, such as `ENETUNREACH`. Failures of full-size packets may go unreported.
   */
  onError(code: string): void
}

export interface NetworkInterface {
  readonly host: string
  readonly prefixLength: number
  readonly mtu: number
}

export interface Network {
  /**
   * Port 0 picks a free one, and an IPv6 socket carries only IPv6. Rejects with
   * an error whose `code` is the system's, such as `EADDRINUSE`.
   */
  bind(address: Address, events: SocketEvents): Promise<Socket>

  /**
   * The IP addresses of a DNS name. Rejects if it has none.
   */
  resolve(name: string): Promise<string[]>

  /**
   * This host's addresses as they are now, loopback included
   */
  interfaces(): NetworkInterface[]
}

/**
 * All that a node takes from the machine it runs on. The simulator has its own.
 */
export interface Platform {
  readonly clock: Clock
  readonly random: Random
  readonly network: Network
  readonly crypto: CryptoBackend
}
