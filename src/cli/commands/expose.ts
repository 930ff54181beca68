import { raceSignal } from 'race-signal'
import { asError, sleep } from '../../base/index.ts'
import { endpointOf } from '../../endpoint/internal.ts'
import { formatAddress } from '../../wire/index.ts'
import { defineCommand } from '../command.ts'
import { endedBySignal } from '../errors.ts'
import { NODE_FLAGS } from '../node-flags.ts'
import { hasBootstrap, nodeInit, readyEvent, reportOffline, reportOutages, withNode } from '../session.ts'
import { Exposer } from '../share/exposer.ts'
import { Incidents } from '../share/incidents.ts'
import { TICKET_FLAGS, createIssuer, describeTicket, issueTicket, outsideAddress } from '../share/issuer.ts'
import { onLastingPort } from '../share/lasting-port.ts'
import { withRoomForConnections } from '../share/limits.ts'
import { tcpAddress } from '../share/tcp-address.ts'
import { formatTicket } from '../share/ticket.ts'
import { ownWays } from '../share/ways.ts'
import type { Address } from '../../wire/index.ts'
import type { IssuerCall, IssuerNode } from '../share/issuer.ts'
import type { Ticket } from '../share/ticket.ts'

const RDP_PORT = 5001
const NETWORK_CHECK_INTERVAL = 250

/**
 * One that needs no root, and that the same service on the caller's machine has not taken
 */
function suggestedPort ({ port }: Address): number {
  return port === 22 ? 2222 : port + (port < 20_000 ? 10_000 : -10_000)
}

/**
 * A lasting service may start before its network does
 */
async function waitForNetwork ({ services }: IssuerNode, { output, signal }: IssuerCall): Promise<void> {
  const failure = await services.nodeManager.joined({ signal }).catch(asError)
  signal.throwIfAborted()

  if (failure != null) {
    reportOffline(failure, output)

    while (services.nodeManager.status !== 'online' || services.dtun.getRendezvous().length === 0) {
      await sleep(endpointOf(services).clock, NETWORK_CHECK_INTERVAL, signal)
    }
  }
}

async function expose (node: IssuerNode, service: Address, call: IssuerCall): Promise<never> {
  const { output, signal } = call
  const { clock } = endpointOf(node.services)
  const name = formatAddress(service)
  const secret = node.services.ticketSecrets.of(`expose ${name}`)

  // the service must outlive whoever reads this
  const show = (fields: object, news: string, ticket: Ticket): void => {
    const word = formatTicket(ticket)

    output.result({ ...fields, ticket: word }, [
      `${news}; on the other machine, run`,
      '',
      `  tesseras forward ${word} 127.0.0.1:${suggestedPort(service)}`,
      '',
      `Anyone with this ticket can connect. ${call.flags['data-dir'] == null ? 'It ends with this run; --data-dir keeps it.' : 'It lasts as long as the data folder.'}`,
      ...describeTicket(ticket, call)
    ]).catch(() => {})
  }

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

    if (call.flags['data-dir'] != null && hasBootstrap(call)) {
      await waitForNetwork(node, call)
    }

    let ticket = await issueTicket(node, call, { command: 'expose', port: RDP_PORT, secret })
    show({ ...readyEvent(node), service: name }, `ready to share ${name}`, ticket)
    reportOutages(node, output)

    node.services.portMapper?.addEventListener('change', () => {
      const outside = outsideAddress(node, call)

      // with a bootstrap node in it, the ticket finds us wherever we are
      if (outside != null && !hasBootstrap(call) && !ticket.addresses.some(address => address.equals(outside))) {
        ticket = { ...ticket, addresses: ownWays(node, outside) }
        show({ event: 'ticket' }, 'the outside address has changed, and so has the ticket', ticket)
      }
    })

    return await raceSignal(new Promise<never>(() => {}), signal)
  } finally {
    exposer.close()
  }
}

export const command = defineCommand({
  operands: ['HOST:PORT'],
  description: 'Shares the TCP service at HOST:PORT, across NATs, until SIGINT or SIGTERM. It prints a ticket, in the "tesseras forward" line to run on the other machine. Nobody gets in without the ticket, which with --data-dir outlives a restart. A bare port means 127.0.0.1. Without --bootstrap it is a network\'s first node.',
  flags: { ...TICKET_FLAGS, ...NODE_FLAGS },
  examples: [
    'tesseras expose 127.0.0.1:22 -b boot.example.org:4000 --data-dir ./ssh',
    'tesseras expose 8080 --port-mapping'
  ],

  async run (call) {
    const service = tcpAddress(call.operands[0], 1)
    const init = withRoomForConnections(nodeInit(call, hasBootstrap(call) ? 'guest' : 'server'))

    await withNode(call, onLastingPort(init, createIssuer, call.output), async node => expose(node, service, call)).catch(endedBySignal)
  }
})
