import type { AcquiredConnection } from './interface.ts'
import type { Clock, Timer } from '../base/index.ts'
import type { Channel } from '../endpoint/internal.ts'
import type { Connection } from '@libp2p/interface'

/**
 * How often to look again at a connection that nobody holds but that still carries streams
 */
const MIN_RECHECK = 1000

interface PooledConnection {
  holders: number
  idle?: Timer
}

/**
 * Counts who holds the connections that were opened for `acquireConnection`, and closes those left idle
 */
export class ConnectionPool {
  private readonly clock: Clock
  private readonly idleTimeout: number
  private readonly pool = new Map<Connection, PooledConnection>()
  private readonly disowned = new WeakSet<Connection>()

  constructor (clock: Clock, idleTimeout: number, stopped: AbortSignal) {
    this.clock = clock
    this.idleTimeout = idleTimeout
    stopped.addEventListener('abort', () => { this.pool.forEach((_, connection) => { this.disown(connection) }) })
  }

  get size (): number {
    return this.pool.size
  }

  /**
   * A connection that was not `opened` for a holder belongs to someone else, and is never closed from here.
   * Given `isBusy`, the release closes it as soon as that allows, and not after the idle timeout.
   */
  acquire (connection: Connection, channel: Channel, opened: boolean, isBusy?: (connection: Connection) => boolean): AcquiredConnection {
    if (opened && !this.pool.has(connection) && !this.disowned.has(connection)) {
      this.pool.set(connection, { holders: 0 })
      connection.addEventListener('close', () => { this.disown(connection) }, { once: true })
    }

    const pooled = this.pool.get(connection) ?? { holders: 0 }
    const letGo = channel.hold()
    let released = false

    pooled.holders++
    pooled.idle?.cancel()

    return {
      connection,
      release: () => {
        if (!released) {
          released = true
          letGo()
          pooled.holders--
          this.closeIfIdle(connection, isBusy == null ? this.idleTimeout : 0, isBusy)
        }
      }
    }
  }

  disown (connection: Connection): void {
    this.pool.get(connection)?.idle?.cancel()
    this.pool.delete(connection)
    this.disowned.add(connection)
  }

  private closeIfIdle (connection: Connection, delay: number, isBusy = ({ streams }: Connection) => streams.length > 0): void {
    const pooled = this.pool.get(connection)

    if (pooled?.holders !== 0) {
      return
    }

    pooled.idle = this.clock.after(delay, () => {
      if (isBusy(connection)) {
        this.closeIfIdle(connection, Math.max(delay, MIN_RECHECK), isBusy)
      } else {
        this.disown(connection)
        connection.close().catch(err => { connection.abort(err) })
      }
    })
  }
}
