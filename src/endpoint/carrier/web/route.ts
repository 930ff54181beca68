import { Alarm } from '../../../base/index.ts'
import { MAX_WEB_PACKET } from '../../../wire/index.ts'
import type { Clock } from '../../../base/index.ts'
import type { WebConnection } from '../../../platform/web.ts'
import type { Address, WebScheme } from '../../../wire/index.ts'
import type { Route } from '../interface.ts'

/**
 * A connection that carries no channel is closed after this long, which allows for a first handshake on a very slow link
 */
const UNUSED_TIMEOUT = 30_000

export interface WebRouteInit {
  key: string
  address: Address
  connection: WebConnection
  clock: Clock
  onSend(packet: Uint8Array): void
  onUnused(): void
}

/**
 * One web connection
 */
export class WebRoute implements Route {
  readonly kind = 'web'
  readonly basePacketSize = MAX_WEB_PACKET
  readonly key: string
  readonly scheme: WebScheme

  /**
   * A client's IP address with no port; or a server's UDP address, once it has told us of it
   */
  address: Address
  private readonly init: WebRouteInit
  private readonly unused: Alarm
  private users = 0
  private closed = false

  constructor (init: WebRouteInit) {
    this.init = init
    this.key = init.key
    this.address = init.address
    this.scheme = init.connection.scheme
    this.unused = new Alarm(init.clock, init.onUnused)
    this.watch()
  }

  maxPacketSize (): number {
    return MAX_WEB_PACKET
  }

  send (packet: Uint8Array): void {
    if (!this.closed && packet.length <= MAX_WEB_PACKET) {
      this.init.onSend(packet)
      this.init.connection.send(packet)
    }
  }

  retain (): () => void {
    let held = true
    this.users++
    this.watch()

    return () => {
      this.users -= Number(held)
      held = false
      this.watch()
    }
  }

  close (): void {
    this.closed = true
    this.watch()
    this.init.connection.close()
  }

  private watch (): void {
    this.unused.set(this.closed || this.users > 0 ? Infinity : this.init.clock.now() + UNUSED_TIMEOUT)
  }
}
