import { endpointOf } from '../../endpoint/internal.ts'
import { CARRIER_NAMES } from '../carrier.ts'
import { NAT_STATES } from '../node-flags.ts'
import { describeMapping, mappingFields } from '../port-mapping.ts'
import { hostAndPort } from '../session.ts'
import { formatBytes, plural } from '../text.ts'
import type { PeerPath } from '../../endpoint/interface.ts'
import type { NatState } from '../../nat/interface.ts'
import type { TesserasNode } from '../../node/create-node.ts'
import type { MappingFields } from '../port-mapping.ts'

export interface ServeStatus {
  online: boolean
  confined: boolean

  /**
   * Unset while a confined node has no proxy
   */
  carrier?: PeerPath['carrier']
  nat: NatState
  observed: string[]
  contacts: number
  buckets: number
  records: number
  recordBytes: number
  registrations: number
  clients: number

  /**
   * Unset with no web port
   */
  webClients?: number
  portMapping?: MappingFields
}

export function statusOf (node: TesserasNode): ServeStatus {
  const { udpEndpoint, nodeManager, natDetector, natProxy } = node.services
  const { contacts, records, dtun, proxy, web_connections: web } = udpEndpoint.getStats()
  const { confined, carrier } = natProxy.getStatus()

  return {
    online: nodeManager.status === 'online',
    confined,
    carrier: confined ? carrier : 'udp',
    nat: natDetector.state,
    observed: natDetector.getReports().flatMap(({ observed }) => observed.map(hostAndPort)),
    contacts: contacts.total,
    buckets: contacts.buckets,
    records: records.held,
    recordBytes: records.bytes,
    registrations: dtun.held,
    clients: proxy.clients,
    webClients: udpEndpoint.getWebAddresses().length === 0 ? undefined : web.clients,
    portMapping: mappingFields(node)
  }
}

function describeReach ({ confined, carrier, nat, observed }: ServeStatus): string {
  if (confined) {
    return carrier == null ? 'confined, with no proxy' : `confined to a proxy over ${CARRIER_NAMES[carrier]}`
  }

  return `NAT ${nat}${observed.length === 0 ? '' : ` at ${observed.join(' and ')}`}`
}

export function describeStatus (status: ServeStatus): string {
  const { online, contacts, buckets, records, recordBytes, registrations, clients, webClients, portMapping } = status

  return [
    `${online ? '' : 'offline, '}${describeReach(status)}`,
    ...portMapping == null ? [] : [describeMapping(portMapping)],
    `${plural(contacts, 'contact')} in ${plural(buckets, 'bucket')}`,
    `${plural(records, 'record')} (${formatBytes(recordBytes)})`,
    `${registrations} registered`,
    plural(clients, 'proxy client'),
    ...webClients == null ? [] : [plural(webClients, 'web client')]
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
