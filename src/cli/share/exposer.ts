import { once } from 'node:events'
import { connect } from 'node:net'
import { setMaxListeners } from '@libp2p/interface'
import { UNWANTED, asError, within } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { codeOf } from '../../platform/files.ts'
import { formatAddress } from '../../wire/index.ts'
import { ServiceUnreachableError } from './errors.ts'
import { SOCKET_OPTIONS, reset, splice } from './splice.ts'
import { TicketCheck, accept } from './ticket-check.ts'
import type { Incidents } from './incidents.ts'
import type { Clock } from '../../base/index.ts'
import type { Log } from '../../endpoint/internal.ts'
import type { RDPHandler, RDPStream } from '../../rdp/interface.ts'
import type { TesserasServices } from '../../tesseras.ts'
import type { Address } from '../../wire/index.ts'
import type { PeerId } from '@libp2p/interface'
import type { Socket } from 'node:net'

const CONNECT_TIMEOUT = 20_000

export interface ExposerInit {
  service: Address
  secret: Uint8Array
  incidents: Pick<Incidents, 'refused' | 'failed'>

  /**
   * A `forward` has come or gone
   */
  onPresence(peer: PeerId, present: boolean): void
}

/**
 * Joins each stream whose caller has the secret to a new connection to one TCP service
 */
export class Exposer {
  readonly handle: RDPHandler
  private readonly init: ExposerInit
  private readonly clock: Clock
  private readonly log: Log
  private readonly check: TicketCheck
  private readonly sockets = new Set<Socket>()
  private readonly closing = new AbortController()

  constructor (services: Pick<TesserasServices, 'udpEndpoint'>, init: ExposerInit) {
    this.init = init
    this.clock = endpointOf(services).clock
    this.log = endpointOf(services).logFor('expose')
    this.check = new TicketCheck(services, {
      secret: init.secret,
      onCaller: async (stream, from, { purpose }) => purpose === 'standby' ? this.standBy(stream, from) : this.carry(stream, from),
      onRefusal: init.incidents.refused
    })
    this.handle = this.check.handle
    setMaxListeners(0, this.closing.signal)
  }

  /**
   * Resets the connections that are open
   */
  close (): void {
    this.closing.abort(UNWANTED)
    this.sockets.forEach(reset)
  }

  private async standBy (stream: RDPStream, from: PeerId): Promise<void> {
    accept(stream)
    this.init.onPresence(from, true)

    await stream.source.next().catch(() => {})
    stream.abort(new Error('the standby stream has ended'))

    if (!this.closing.signal.aborted) {
      this.init.onPresence(from, false)
    }
  }

  private async carry (stream: RDPStream, from: PeerId): Promise<void> {
    const socket = connect({ ...this.init.service, ...SOCKET_OPTIONS })

    // a failure reaches whoever reads or writes
    this.sockets.add(socket.on('error', () => {}))

    try {
      if (await this.connected(socket)) {
        accept(stream)
        await splice(this.clock, socket, stream)
      } else {
        await this.check.refuse(stream, 'service-unreachable')
      }
    } catch (error) {
      this.log('a connection of %p was reset: %e', from, error)
      reset(socket)
      throw error
    } finally {
      this.sockets.delete(socket)
    }
  }

  private async connected (socket: Socket): Promise<boolean> {
    const problem = await within(this.clock, CONNECT_TIMEOUT, once(socket, 'connect'), this.closing.signal).then(
      done => done == null ? `no answer within ${CONNECT_TIMEOUT / 1000} s` : undefined,
      (error: unknown) => codeOf(error) === 'ECONNREFUSED' ? 'nothing listens there' : codeOf(error) ?? asError(error).message
    )

    this.closing.signal.throwIfAborted()

    if (problem != null) {
      socket.destroy()
      this.init.incidents.failed(new ServiceUnreachableError(`cannot connect to ${formatAddress(this.init.service)}: ${problem}`))
    }

    return problem == null
  }
}
