import { raceSignal } from 'race-signal'
import { endpointOf } from '../../endpoint/internal.ts'
import { checkUserPort } from '../../rdp/internal.ts'
import { defineCommand } from '../command.ts'
import { toggle } from '../flags.ts'
import { NODE_FLAGS, each, peer } from '../node-flags.ts'
import { PIPE_FLAGS, pipe } from '../pipe/pipe.ts'
import { hasBootstrap, nodeInit, readyEvent, reportOutages, withNode } from '../session.ts'
import { Incidents } from '../share/incidents.ts'
import { TICKET_FLAGS, createIssuer, describeTicket, issueTicket } from '../share/issuer.ts'
import { TicketCheck, accept } from '../share/ticket-check.ts'
import { formatTicket } from '../share/ticket.ts'
import { openStdin, sizeOfStdin } from '../stdin.ts'
import type { RDPListener } from '../../rdp/interface.ts'
import type { Call } from '../command.ts'
import type { FarEnd } from '../pipe/pipe.ts'
import type { IssuerNode } from '../share/issuer.ts'
import type { Ticket } from '../share/ticket.ts'
import type { PeerId } from '@libp2p/interface'

const FLAGS = {
  allow: { value: 'PEER', help: 'Take only this peer; by default the first that comes', repeatable: true, rule: each(peer) },
  'ticket-only': toggle('Take only a peer that has the ticket, and not one that knows just the ID'),
  ...PIPE_FLAGS,
  ...TICKET_FLAGS,
  ...NODE_FLAGS
}

/**
 * Takes the first caller at either port: a stream by ticket begins with a greeting, and one by ID with the user's bytes
 */
async function openPorts (node: IssuerNode, { flags, output }: Call<typeof FLAGS>): Promise<{ offer: Pick<Ticket, 'command' | 'port' | 'secret'>, caller: Promise<FarEnd> }> {
  const { rdp, ticketSecrets } = node.services
  const offer = { command: 'listen', port: flags['rdp-port'] === 5001 ? 5002 : 5001, secret: ticketSecrets.of('listen') } as const
  const incidents = new Incidents(endpointOf(node.services).clock, output)
  const caller = Promise.withResolvers<FarEnd>()
  const listeners: RDPListener[] = []
  let taken = false

  const take = (far: FarEnd): boolean => {
    const isNamed = flags.allow?.some((allowed: PeerId) => allowed.equals(far.peer)) ?? true

    if (taken || !isNamed) {
      incidents.refused(far.peer, taken ? 'another peer came first' : '--allow does not name it')

      return false
    }

    taken = true
    listeners.forEach(listener => { listener.close() })
    caller.resolve(far)

    return true
  }

  const check: TicketCheck = new TicketCheck(node.services, {
    secret: offer.secret,
    onCaller: async (stream, peer, { purpose, size }) => purpose === 'data' && take({ stream, peer, size }) ? accept(stream, sizeOfStdin()) : check.refuse(stream, 'not-allowed'),
    onRefusal: incidents.refused
  })

  listeners.push(await rdp.listen(offer.port, check.handle))

  if (!flags['ticket-only']) {
    listeners.push(await rdp.listen(flags['rdp-port'], (stream, peer) => {
      if (!take({ stream, peer, size: 0 })) {
        stream.abort(new Error('not allowed'))
      }
    }))
  }

  return { offer, caller: caller.promise }
}

export const command = defineCommand({
  operands: [],
  description: 'Prints on stderr the "tesseras connect" line to run on the other machine, waits for one peer, and joins it to stdin and stdout over an encrypted stream. It ends when both sides have ended. Without --bootstrap it is a network\'s first node.',
  flags: FLAGS,
  examples: ['tesseras listen --bootstrap 127.0.0.1:4000 > photos.tar'],

  async run (call) {
    const { output, signal } = call
    const joins = hasBootstrap(call)
    const stdin = openStdin()
    checkUserPort(call.flags['rdp-port'])

    await withNode(call, createIssuer(nodeInit(call, joins ? 'guest' : 'server')), async node => {
      const { offer, caller } = await openPorts(node, call)
      const ticket = await issueTicket(node, call, offer)
      const ready = { ...readyEvent(node), ticket: formatTicket(ticket) }

      output.note(ready, [
        ...joins ? [`ready as ${ready.peerId}`] : [`ready as ${ready.peerId}, a first node; connect to one of`, ...ready.addresses.map(address => `  ${address}`)],
        'on the other machine, run',
        `  tesseras connect ${ready.ticket}`,
        ...describeTicket(ticket, call)
      ])
      reportOutages(node, output)

      const far = await raceSignal(caller, signal)
      const peerId = far.peer.toString()

      output.note({ event: 'connected', peerId, path: node.services.udpEndpoint.getPath(far.peer)?.type, size: far.size === 0 ? undefined : far.size }, `connected to ${peerId}`)
      await pipe(node, far, stdin, call)
    })
  }
})
