import { object, optional } from '../../base/index.ts'
import { createNode } from '../../node/create-node.ts'
import { checkJoined, nodeInit, withNode } from '../session.ts'
import type { Ticket } from './ticket.ts'
import type { CreateNodeInit, TesserasNode } from '../../node/create-node.ts'
import type { NodeCall } from '../session.ts'

/**
 * The call as if the ticket's network had been given by flags. What the environment
 * or a config file says of a network may be of another, so the ticket wins.
 */
function inNetworkOf ({ bootstrap, networkKey }: Ticket, call: NodeCall): NodeCall {
  const { flags, options } = call

  return {
    ...call,
    flags: { ...flags, bootstrap: bootstrap.map(String), 'network-key': networkKey === '' ? undefined : networkKey },
    options: { ...options, networkKey: undefined, udpEndpoint: { ...optional(object())(options.udpEndpoint, 'udpEndpoint'), networkKey: undefined } }
  }
}

/**
 * Joins the ticket's network for the length of one job. The user's own bootstrap nodes stand in if the ticket's have gone.
 */
export async function visitByTicket<T> (call: NodeCall, ticket: Ticket, job: (node: TesserasNode) => Promise<T>, adjust = (init: CreateNodeInit) => init): Promise<T> {
  const ticketCall = inNetworkOf(ticket, call)
  const spares = call.flags.bootstrap ?? call.options.nodeManager?.bootstrap ?? []

  return withNode(call, createNode(adjust(nodeInit(ticketCall, 'visitor'))), async node => {
    const { nodeManager } = node.services

    if (nodeManager.status === 'offline' && spares.length > 0) {
      // the failure shows below, or is made up for by the peer's own addresses
      await nodeManager.join(spares, { signal: call.signal }).catch(() => {})
    }

    if (ticket.addresses.length === 0) {
      await checkJoined(node, ticketCall)
    }

    return job(node)
  })
}
