import { timingSafeEqual } from 'node:crypto'
import { CapacityError, ListMap, Tally, asError, within } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { encode, ipOf, originOf } from '../../wire/index.ts'
import { readGreeting, verdict } from './greeting.ts'
import type { TicketGreeting, TicketVerdict } from './greeting.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { TesserasServices } from '../../tesseras.ts'
import type { PeerId } from '@libp2p/interface'

/**
 * Streams of peers that have not shown the secret. Each can make us hold one first window of 256 KiB.
 */
export const MAX_STRANGERS = 64
export const GREETING_TIMEOUT = 10_000

export interface TicketCheckInit {
  secret: Uint8Array

  /**
   * Gets a stream whose caller has shown the secret, and owes it a verdict
   */
  onCaller(stream: RDPStream, from: PeerId, greeting: TicketGreeting): Promise<void> | void
  onRefusal(from: PeerId, reason: string): void
}

export function accept (stream: RDPStream, size = 0): void {
  stream.send(encode(verdict, { status: 'accepted', size }))
}

/**
 * Stands between an RDP port and what it offers, and lets through only the callers that have the ticket's secret
 */
export class TicketCheck {
  private readonly services: Pick<TesserasServices, 'udpEndpoint'>
  private readonly init: TicketCheckInit

  /**
   * By origin, the oldest first
   */
  private readonly strangers = new ListMap<string, RDPStream>()

  /**
   * How many admitted streams each peer has open. Such a peer is no stranger, and may open many more at once.
   */
  private readonly admitted = new Tally<string>()

  constructor (services: Pick<TesserasServices, 'udpEndpoint'>, init: TicketCheckInit) {
    this.services = services
    this.init = init
  }

  readonly handle = async (stream: RDPStream, from: PeerId): Promise<void> => {
    const peer = from.toString()
    const release = this.admitted.get(peer) > 0 ? undefined : this.holdStranger(stream, from)
    let greeting: TicketGreeting

    try {
      greeting = await this.verify(stream)
    } catch (error) {
      stream.abort(asError(error))
      this.init.onRefusal(from, asError(error).message)

      return
    } finally {
      release?.()
    }

    if (stream.status === 'open') {
      this.admitted.add(peer, 1)
      stream.addEventListener('close', () => { this.admitted.add(peer, -1) }, { once: true })
      await this.init.onCaller(stream, from, greeting)
    }
  }

  /**
   * Tells the caller why, and then lets go of the stream whatever the caller does
   */
  async refuse (stream: RDPStream, status: Exclude<TicketVerdict['status'], 'accepted'>): Promise<void> {
    await within(endpointOf(this.services).clock, GREETING_TIMEOUT, stream.sink([encode(verdict, { status, size: 0 })])).catch(() => {})
    stream.abort(new Error(status))
  }

  private async verify (stream: RDPStream): Promise<TicketGreeting> {
    const greeting = await within(endpointOf(this.services).clock, GREETING_TIMEOUT, readGreeting(stream))

    if (greeting == null) {
      throw new Error(`it showed no secret within ${GREETING_TIMEOUT / 1000} s`)
    }

    if (!timingSafeEqual(greeting.secret, this.init.secret)) {
      await this.refuse(stream, 'wrong-secret')
      throw new Error('its secret is wrong')
    }

    return greeting
  }

  /**
   * At the cap, the origin with the most streams loses its oldest, so a flood pushes out only itself
   */
  private holdStranger (stream: RDPStream, from: PeerId): () => void {
    const address = this.services.udpEndpoint.getPath(from)?.address
    const origin = originOf((address == null ? undefined : ipOf(address)) ?? '')
    this.strangers.add(origin, stream)

    if ([...this.strangers.values()].flat().length > MAX_STRANGERS) {
      const [busiest, [oldest, ...rest]] = [...this.strangers].reduce((most, entry) => entry[1].length > most[1].length ? entry : most)

      this.strangers.replace(busiest, rest)
      oldest.abort(new CapacityError(`more than ${MAX_STRANGERS} callers have yet to show the secret`))
    }

    return () => { this.strangers.remove(origin, other => other === stream) }
  }
}
