import { optionalAccessor } from '../base/index.ts'
import type { DriverHandler } from './demultiplexer.ts'
import type { ConnectionDriver } from './driver.ts'
import type { RDPStream } from './interface.ts'
import type { Channel, ConnectOptions } from '../endpoint/internal.ts'
import type { NodeId } from '../wire/index.ts'

export { compact } from './core/compact.ts'
export { drained } from './drain.ts'
export type { ConnectionDriver } from './driver.ts'
export { RDPFullError } from './errors.ts'
export { LIBP2P_PORT, checkUserPort } from './ports.ts'
export { DriverStream } from './stream.ts'

/**
 * What other services call on RDP
 */
export interface Streams {
  /**
   * Listens on any port, reserved ones too, until the node stops or the returned
   * function is called. If the handler throws or rejects, the stream is aborted.
   */
  accept(port: number, handler: (stream: RDPStream, peer: NodeId, channel: Channel) => unknown): () => void

  /**
   * Connects to any port, reserved ones too
   */
  open(peer: NodeId, port: number, options?: ConnectOptions): Promise<RDPStream>

  /**
   * The handler must give the driver its `user` before it returns
   */
  acceptDrivers(port: number, handler: DriverHandler): () => void

  /**
   * `wrap` gives the driver its `user`, and is called before any data is delivered. With `announce`, the peer hears of an invited connection at once.
   */
  openDriver<T>(peer: NodeId, port: number, options: ConnectOptions & { announce?: boolean }, wrap: (driver: ConnectionDriver) => T): Promise<T>
}

export const rdpSymbol = Symbol('rdp')
export const rdpOf = optionalAccessor<Streams>(rdpSymbol)
