import { Tally } from '../../base/index.ts'
import { originOf } from '../../wire/index.ts'
import type { Counters } from '../../base/index.ts'
import type { WebPortOwner, WebPortSettings } from '../web.ts'

const REFUSALS = ['full', 'ipFull', 'handshakeTimeout', 'unknownProtocol', 'badTls', 'badRequest', 'acceptFailed'] as const

export type WebRefusal = typeof REFUSALS[number]

/**
 * One client's place under the caps
 */
export interface Slot {
  /**
   * For a slot that was taken with no IP address. False if this one is at its cap.
   */
  assign(host: string): boolean

  /**
   * The handshake is done, so its time limit is off
   */
  established(): void
  release(): void
}

/**
 * The caps of a web port, which all kinds of client share
 */
export class WebAdmission {
  private readonly settings: WebPortSettings
  private readonly log: WebPortOwner['log']
  private readonly refused: Counters<WebRefusal>
  private readonly slots = new Set<Slot>()
  private readonly origins = new Tally<string>()

  constructor (settings: WebPortSettings, { log, stats }: Pick<WebPortOwner, 'log' | 'stats'>) {
    this.settings = settings
    this.log = log
    this.refused = stats.counters('web_refused', 'Clients that the web port turned away', REFUSALS)
    stats.gauges('web_port', 'Places taken at the web port, handshakes included', () => ({ connections: this.slots.size }))
  }

  refuse (reason: WebRefusal, host = 'a client'): void {
    this.refused[reason]++
    this.log('the web port refused %s: %s', host, reason)
  }

  /**
   * A place, unless a cap is reached. `host` is unset while only a reverse proxy knows it. `evict` is called if the handshake takes too long.
   */
  admit (host: string | undefined, evict: () => void): Slot | undefined {
    if (this.slots.size >= this.settings.maxConnections) {
      this.refuse('full', host)

      return undefined
    }

    let origin: string | undefined
    const timer = setTimeout(() => {
      this.refuse('handshakeTimeout', host)
      evict()
    }, this.settings.handshakeTimeout)

    const slot: Slot = {
      assign: client => {
        if (!this.slots.has(slot) || this.origins.get(originOf(client)) >= this.settings.maxConnectionsPerIp) {
          this.refuse('ipFull', client)

          return false
        }

        origin = originOf(client)
        this.origins.add(origin, 1)

        return true
      },
      established: () => { clearTimeout(timer) },
      release: () => {
        clearTimeout(timer)

        if (this.slots.delete(slot) && origin != null) {
          this.origins.add(origin, -1)
        }
      }
    }

    this.slots.add(slot)

    if (host == null || slot.assign(host)) {
      return slot
    }

    slot.release()
  }
}
