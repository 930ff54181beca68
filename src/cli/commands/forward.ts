import { endpointOf } from '../../endpoint/internal.ts'
import { formatAddress, toPeerId } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { UsageError, endedBySignal } from '../errors.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { Forwarder } from '../share/forwarder.ts'
import { Incidents } from '../share/incidents.ts'
import { withRoomForConnections } from '../share/limits.ts'
import { tcpAddress } from '../share/tcp-address.ts'
import { explainSplitTicket, readTicket } from '../share/ticket.ts'
import { Tunnel } from '../share/tunnel.ts'
import { visitByTicket } from '../share/visit.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { NodeCall } from '../session.ts'
import type { Ticket } from '../share/ticket.ts'

async function forward ({ services }: TesserasNode, ticket: Ticket, forwarder: Forwarder, { output, signal }: NodeCall): Promise<never> {
  const endpoint = endpointOf(services)
  const tunnel = await Tunnel.open(services, ticket, signal)
  const address = formatAddress(forwarder.address)
  const peer = (): object => ({ peerId: toPeerId(ticket.peer).toString(), path: services.udpEndpoint.getPath(ticket.peer)?.type })

  forwarder.start({ endpoint, tunnel, incidents: new Incidents(endpoint.clock, output) })

  // the port must outlive whoever reads this
  output.result({ event: 'ready', address, port: forwarder.address.port, ...peer() }, `ready on ${address}`).catch(() => {})

  try {
    return await tunnel.maintain({
      onLost: ({ message }) => { output.note({ event: 'disconnected', message }, `disconnected, and trying again: ${message}`) },
      onBack: () => { output.note({ event: 'connected', ...peer() }, 'connected again') }
    }, signal)
  } finally {
    // before the node stops, or each connection that waits would warn of that
    forwarder.close()
  }
}

export const command = defineCommand({
  operands: ['TICKET', 'HOST:PORT'],
  explainOperands: explainSplitTicket,
  description: 'Listens on the local TCP address HOST:PORT until SIGINT or SIGTERM, and carries each connection to the service of the "tesseras expose" that printed TICKET. It needs no option, and reconnects by itself. A bare port means 127.0.0.1, and port 0 any free one. @FILE reads the ticket from a file.',
  flags: NODE_FLAGS,
  examples: ['tesseras forward tess1… 127.0.0.1:2222'],

  async run (call) {
    const ticket = await readTicket(call.operands[0], call.output)

    if (ticket.command !== 'expose') {
      throw new UsageError('this ticket is from tesseras listen; give it to tesseras connect')
    }

    const forwarder = await Forwarder.listen(tcpAddress(call.operands[1], 0))

    try {
      await visitByTicket(call, ticket, async node => forward(node, ticket, forwarder, call), withRoomForConnections).catch(endedBySignal)
    } finally {
      forwarder.close()
    }
  }
})
