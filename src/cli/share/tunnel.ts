import { raceSignal } from 'race-signal'
import { asError, backOff, jitter, sleep, within } from '../../base/index.ts'
import { PeerUnreachableError } from '../../endpoint/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { callByTicket } from './caller.ts'
import { ServiceUnreachableError, TicketRefusedError } from './errors.ts'
import type { CallerServices } from './caller.ts'
import type { Ticket } from './ticket.ts'
import type { Endpoint } from '../../endpoint/internal.ts'
import type { RDPStream } from '../../rdp/interface.ts'

const RECONNECT_DELAY = { first: 250, max: 5_000 }
const RETRY_DELAY = { first: 100, max: 2_000 }

/**
 * How long a new connection waits for a peer that is away
 */
export const PATIENCE = 30_000

export interface TunnelEvents {
  onLost(reason: Error): void
  onBack(): void
}

/**
 * Resolves with what ended a stream that should carry nothing
 */
async function endOf (stream: RDPStream): Promise<Error> {
  const reason = await stream.source.next().then(() => new Error('the peer ended the standby stream'), asError)
  stream.abort(reason)

  return reason
}

/**
 * The standing connection from `forward` to one `expose`
 */
export class Tunnel {
  private readonly services: CallerServices
  private readonly endpoint: Endpoint
  private readonly ticket: Ticket
  private standby: RDPStream

  /**
   * Set while the peer is away. `waiting` has the connections to wake when it is back.
   */
  private outage?: { reason: Error, waiting: Set<() => void> }

  /**
   * Rejects unless the peer is there and takes the ticket
   */
  static async open (services: CallerServices, ticket: Ticket, signal?: AbortSignal): Promise<Tunnel> {
    return new Tunnel(services, ticket, (await callByTicket(services, ticket, { purpose: 'standby', signal })).stream)
  }

  private constructor (services: CallerServices, ticket: Ticket, standby: RDPStream) {
    this.services = services
    this.endpoint = endpointOf(services)
    this.ticket = ticket
    this.standby = standby
  }

  /**
   * Reconnects whenever the peer is lost. It ends only by the signal, or with `TicketRefusedError`.
   */
  async maintain (events: TunnelEvents, signal: AbortSignal): Promise<never> {
    for (;;) {
      const outage = this.outage = { reason: await raceSignal(endOf(this.standby), signal), waiting: new Set<() => void>() }
      events.onLost(outage.reason)

      this.standby = await this.reconnect(outage, signal)
      this.outage = undefined
      outage.waiting.forEach(wake => { wake() })
      events.onBack()
    }
  }

  /**
   * A stream to the service. None of the user's bytes leave before the verdict, so a failed try can be repeated.
   */
  async connect (signal?: AbortSignal): Promise<RDPStream> {
    const { clock, random } = this.endpoint
    const deadline = clock.now() + PATIENCE

    for (let failures = 0; ; failures++) {
      await this.whenPeerIsBack(deadline, signal)

      try {
        return (await callByTicket(this.services, this.ticket, { signal })).stream
      } catch (error) {
        if (error instanceof TicketRefusedError || error instanceof ServiceUnreachableError || clock.now() >= deadline) {
          throw error
        }
      }

      await sleep(clock, jitter(random, backOff(RETRY_DELAY, failures)), signal)
    }
  }

  private async whenPeerIsBack (deadline: number, signal?: AbortSignal): Promise<void> {
    const { outage, endpoint: { clock } } = this

    if (outage == null) {
      return
    }

    const back = Promise.withResolvers<true>()
    const wake = (): void => { back.resolve(true) }
    outage.waiting.add(wake)

    if (await within(clock, Math.max(0, deadline - clock.now()), back.promise, signal).finally(() => outage.waiting.delete(wake)) == null) {
      throw new PeerUnreachableError(outage.reason instanceof PeerUnreachableError ? outage.reason.step : 'no-answer', `the peer was not back within ${PATIENCE / 1000} s`)
    }
  }

  private async reconnect (outage: { reason: Error }, signal: AbortSignal): Promise<RDPStream> {
    const { clock, random } = this.endpoint
    const log = this.endpoint.logFor('forward')

    for (let failures = 0; ; failures++) {
      await sleep(clock, jitter(random, backOff(RECONNECT_DELAY, failures)), signal)

      try {
        return (await callByTicket(this.services, this.ticket, { purpose: 'standby', signal })).stream
      } catch (error) {
        if (error instanceof TicketRefusedError) {
          throw error
        }

        outage.reason = asError(error)
        log('could not reconnect to %p: %e', this.ticket.peer, error)
      }
    }
  }
}
