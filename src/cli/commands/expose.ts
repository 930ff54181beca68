import { sleep } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { formatAddress } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { endedBySignal } from '../errors.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { hasBootstrap, nodeInit, readyEvent, reportOutages, withNode } from '../session.ts'
import { Exposer } from '../share/exposer.ts'
import { Incidents } from '../share/incidents.ts'
import { TICKET_FLAGS, createIssuer, describeTicket, issueTicket } from '../share/issuer.ts'
import { onLastingPort } from '../share/lasting-port.ts'
import { withRoomForConnections } from '../share/limits.ts'
import { tcpAddress } from '../share/tcp-address.ts'
import { formatTicket } from '../share/ticket.ts'
import type { Address } from '../../wire/index.ts'
import type { IssuerCall, IssuerNode } from '../share/issuer.ts'

const RDP_PORT = 5001

/**
 * One that needs no root, and that the same service on the caller's machine has not taken
 */
function suggestedPort ({ port }: Address): number {
  return port === 22 ? 2222 : port + (port < 20_000 ? 10_000 : -10_000)
}

async function expose (node: IssuerNode, service: Address, call: IssuerCall): Promise<never> {
  const { output, signal } = call
  const { clock } = endpointOf(node.services)
  const name = formatAddress(service)
  const secret = node.services.ticketSecrets.of(`expose ${name}`)

  const exposer = new Exposer(node.services, {
    service,
    secret,
    incidents: new Incidents(clock, output),
    onPresence (peer, present) {
      const peerId = peer.toString()

      output.note(present ? { event: 'connected', peerId, path: node.services.udpEndpoint.getPath(peer)?.type } : { event: 'disconnected', peerId }, `${peerId} has ${present ? 'connected' : 'left'}`)
    }
  })

  try {
    await node.services.rdp.listen(RDP_PORT, exposer.handle)

    const ticket = await issueTicket(node, call, { command: 'expose', port: RDP_PORT, secret })
    const word = formatTicket(ticket)

    // the service must outlive whoever reads the ticket
    output.result({ ...readyEvent(node), service: name, ticket: word }, [
      `ready to share ${name}; on the other machine, run`,
      '',
      `  tesseras forward ${word} 127.0.0.1:${suggestedPort(service)}`,
      '',
      `Anyone with this ticket can connect. ${call.flags['data-dir'] == null ? 'It ends with this run; --data-dir keeps it.' : 'It lasts as long as the data folder.'}`,
      ...describeTicket(ticket)
    ]).catch(() => {})
    reportOutages(node, output)

    for (;;) {
      await sleep(clock, 5_000, signal)
    }
  } finally {
    exposer.close()
  }
}

export const command = defineCommand({
  operands: ['HOST:PORT'],
  description: 'Shares the TCP service at HOST:PORT, across NATs, until SIGINT or SIGTERM. It prints a ticket, in the "tesseras forward" line to run on the other machine. Nobody gets in without the ticket, which with --data-dir outlives a restart. A bare port means 127.0.0.1. Without --bootstrap it is a network\'s first node.',
  flags: { ...TICKET_FLAGS, ...NODE_FLAGS },
  examples: [
    'tesseras expose 127.0.0.1:22 --bootstrap boot.example.org:4000 --data-dir ./ssh'
  ],

  async run (call) {
    const service = tcpAddress(call.operands[0], 1)
    const init = withRoomForConnections(nodeInit(call, hasBootstrap(call) ? 'guest' : 'server'))

    await withNode(call, onLastingPort(init, createIssuer, call.output), async node => expose(node, service, call)).catch(endedBySignal)
  }
})
