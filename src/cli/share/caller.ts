import { asError, within } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { RDPTimeoutError } from '../../rdp/index.ts'
import { encode } from '../../wire/index.ts'
import { ServiceUnreachableError, TicketRefusedError } from './errors.ts'
import { greeting, readVerdict } from './greeting.ts'
import type { TicketGreeting, TicketVerdict } from './greeting.ts'
import type { Ticket } from './ticket.ts'
import type { RDPStream } from '../../rdp/interface.ts'
import type { TesserasServices } from '../../tesseras.ts'

const VERDICT_TIMEOUT = 30_000

export type CallerServices = Pick<TesserasServices, 'udpEndpoint' | 'rdp'>

export interface TicketCallOptions extends Partial<Pick<TicketGreeting, 'purpose' | 'size'>> {
  signal?: AbortSignal
}

function checkVerdict (answer: TicketVerdict | undefined): TicketVerdict {
  switch (answer?.status) {
    case 'accepted': return answer
    case 'wrong-secret': throw new TicketRefusedError('the peer refused the ticket\'s secret; ask for the ticket that it prints now')
    case 'not-allowed': throw new TicketRefusedError('the peer refused us: it has another caller, or its --allow does not name this node')
    case 'service-unreachable': throw new ServiceUnreachableError('tesseras expose cannot connect to its service; is that running?')
    default: throw new RDPTimeoutError(`the peer did not answer the ticket within ${VERDICT_TIMEOUT / 1000} s`)
  }
}

/**
 * Opens a stream by a ticket. The channel has proved who the peer is before the secret is sent.
 * The result's `size` is how much the peer will send, or 0 if it does not know.
 */
export async function callByTicket (services: CallerServices, ticket: Ticket, { purpose = 'data', size = 0, signal }: TicketCallOptions = {}): Promise<{ stream: RDPStream, size: number }> {
  const { peer, port, secret } = ticket

  // with a path, there is no need to look up a name for each stream
  const addresses = services.udpEndpoint.getPath(peer) == null || purpose === 'standby' ? ticket.addresses : []
  const stream = await services.rdp.connect(peer, port, { addresses, signal })

  try {
    stream.send(encode(greeting, { secret, purpose, size }))

    return { stream, size: checkVerdict(await within(endpointOf(services).clock, VERDICT_TIMEOUT, readVerdict(stream), signal)).size }
  } catch (error) {
    stream.abort(asError(error))
    throw error
  }
}
