import type { AcquiredConnection } from './interface.ts'
import type { Clock, Timer } from '../base/clock.ts'
import type { Channel } from '../endpoint/internal.ts'
import type { Connection } from '@libp2p/interface'

/**
 * How often to look again at a connection that nobody holds but that still carries streams
 */
const MIN_RECHECK = 1000

interface Lease {
  holders: number
  idle?: Timer
}

/**
 * Counts who holds the connections that were opened for `acquireConnection`, and closes those left idle
 */
export class Leases {
  private readonly clock: Clock
  private readonly idleTimeout: number
  private readonly leases = new Map<Connection, Lease>()
  private readonly disowned = new WeakSet<Connection>()

  constructor (clock: Clock, idleTimeout: number, stopped: AbortSignal) {
    this.clock = clock
    this.idleTimeout = idleTimeout
    stopped.addEventListener('abort', () => { this.leases.forEach((_, connection) => { this.disown(connection) }) })
  }

  get size (): number {
    return this.leases.size
  }

  /**
   * A connection that was not `opened` for a holder belongs to someone else, and is never closed from here
   */
  acquire (connection: Connection, channel: Channel, opened: boolean): AcquiredConnection {
    if (opened && !this.leases.has(connection) && !this.disowned.has(connection)) {
      this.leases.set(connection, { holders: 0 })
      connection.addEventListener('close', () => { this.disown(connection) }, { once: true })
    }

    const lease = this.leases.get(connection) ?? { holders: 0 }
    const letGo = channel.hold()
    let released = false

    lease.holders++
    lease.idle?.cancel()

    return {
      connection,
      release: () => {
        if (!released) {
          released = true
          letGo()
          lease.holders--
          this.closeIfIdle(connection, this.idleTimeout)
        }
      }
    }
  }

  disown (connection: Connection): void {
    this.leases.get(connection)?.idle?.cancel()
    this.leases.delete(connection)
    this.disowned.add(connection)
  }

  private closeIfIdle (connection: Connection, delay: number): void {
    const lease = this.leases.get(connection)

    if (lease?.holders !== 0) {
      return
    }

    lease.idle = this.clock.after(delay, () => {
      if (connection.streams.length > 0) {
        this.closeIfIdle(connection, Math.max(delay, MIN_RECHECK))
      } else {
        this.disown(connection)
        connection.close().catch(err => { connection.abort(err) })
      }
    })
  }
}
