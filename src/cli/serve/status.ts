import { endpointOf } from '../../endpoint/internal.ts'
import { NAT_STATES } from '../node-flags.ts'
import { hostAndPort } from '../session.ts'
import { formatBytes, plural } from '../text.ts'
import type { NatState } from '../../nat/interface.ts'
import type { TesserasNode } from '../../node/create-node.ts'

export interface ServeStatus {
  online: boolean
  nat: NatState
  observed: string[]
  contacts: number
  buckets: number
  records: number
  recordBytes: number
  registrations: number
  clients: number
}

export function statusOf ({ services: { udpEndpoint, nodeManager, natDetector } }: TesserasNode): ServeStatus {
  const { contacts, records, dtun, proxy } = udpEndpoint.getStats()

  return {
    online: nodeManager.status === 'online',
    nat: natDetector.state,
    observed: natDetector.getReports().flatMap(({ observed }) => observed.map(hostAndPort)),
    contacts: contacts.total,
    buckets: contacts.buckets,
    records: records.held,
    recordBytes: records.bytes,
    registrations: dtun.held,
    clients: proxy.clients
  }
}

export function describeStatus ({ online, nat, observed, contacts, buckets, records, recordBytes, registrations, clients }: ServeStatus): string {
  return [
    `${online ? '' : 'offline, '}NAT ${nat}${observed.length === 0 ? '' : ` at ${observed.join(' and ')}`}`,
    `${plural(contacts, 'contact')} in ${plural(buckets, 'bucket')}`,
    `${plural(records, 'record')} (${formatBytes(recordBytes)})`,
    `${registrations} registered`,
    plural(clients, 'proxy client')
  ].join(', ')
}

/**
 * What an operator would set an alarm on, beside the services' own numbers
 */
export function addStatusGauges (node: TesserasNode): void {
  const { nodeManager, natDetector } = node.services
  const { stats } = endpointOf(node.services)
  const oneHot = (states: readonly string[], present: string): Record<string, number> => Object.fromEntries(states.map(state => [state, Number(state === present)]))

  stats.gauges('network', '1 for the state that the node is in', () => oneHot(['joining', 'online', 'offline'], nodeManager.status))
  stats.gauges('nat', '1 for the kind of NAT that the node is behind', () => oneHot(NAT_STATES, natDetector.state))
}
