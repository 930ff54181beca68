import { plural } from '../text.ts'
import { HOST_CHECKS } from './host-advice.ts'
import { LINK_CHECKS } from './link-advice.ts'
import { MAPPING_CHECKS } from './mapping-advice.ts'
import type { HostFindings } from './host.ts'
import type { LinkFindings } from './link.ts'
import type { PeerPath } from '../../endpoint/interface.ts'
import type { NatState } from '../../nat/interface.ts'
import type { MappingFields } from '../port-mapping.ts'

export interface Findings {
  /**
   * Why there is nobody to ask, if that is so
   */
  problem?: 'no-bootstrap' | 'nobody-asked' | 'unsendable' | 'silence' | 'no-web-port' | 'no-server'
  confined: boolean
  carrier?: PeerPath['carrier']
  nat: NatState
  provisional: boolean
  translated: boolean

  /**
   * All the observers are on this machine or its own network
   */
  local: boolean
  observers: number
  rendezvous: number
  proxies: number
  proxyFailure?: string
  fixedPort: boolean

  /**
   * Unset without --port-mapping
   */
  portMapping?: MappingFields
  seenAt?: string
  host: HostFindings

  /**
   * Unset if the node could not join
   */
  link?: LinkFindings
}

const WHEN_ALONE = {
  'no-bootstrap': [
    'A NAT can be judged only from outside. Give --bootstrap HOST:PORT, the address of a machine that runs "tesseras serve".'
  ],
  'nobody-asked': [
    'No packet was sent, since no bootstrap address could be used. A name must resolve, and an IP address needs a route and a socket in its family: if you give --listen, give it for that family too.'
  ],
  unsendable: [
    'The system refused to send every packet. This host has no route to the bootstrap address, or its own firewall rejects it: check that the network is up.'
  ],
  silence: [
    'Nothing came back over UDP. Either a firewall drops it, here or at the bootstrap node, or that node is not running at that address.',
    'A private network is just as silent to anyone without its --network-key.',
    'Where UDP is blocked, a node gets in over TCP if the bootstrap node runs "tesseras serve --web 0.0.0.0:443". If this network has an HTTP proxy, HTTPS_PROXY must name it, with its user and password if it asks for them.'
  ],
  'no-web-port': [
    'Only web addresses were given, so UDP was not tried, and none let this node in; the error says why for each. Take them from the ready line of "tesseras serve --web". If this network has an HTTP proxy, HTTPS_PROXY must name it, with its user and password if it asks for them.'
  ],
  'no-server': [
    'No node that serves was found. A bootstrap node must run "tesseras serve" where strangers can reach it, and tesseras-dht 0.1.0 needs --v0.'
  ]
}

const BY_NAT: Record<NatState, string> = {
  global: 'Strangers can reach this port, so peers connect directly, and "tesseras serve" here would help others.',
  cone: 'A NAT or firewall keeps strangers out, but every peer sees the same address, so hole punching should give direct paths.',
  symmetric: 'The NAT gives each peer another port. Paths start relayed; they usually turn direct toward a cone NAT, and stay relayed toward another symmetric one.',
  nat: 'A NAT or firewall keeps strangers out. Telling cone from symmetric takes serving nodes on two IP addresses.',
  unknown: 'No node reported the address that it sees, so the NAT is unknown. Try again, or through another bootstrap node.'
}

function isClosed ({ nat }: Findings): boolean {
  return nat !== 'global' && nat !== 'unknown'
}

function unregistered ({ rendezvous }: Findings): string | false {
  return rendezvous === 0 && 'No node took our registration, so peers cannot find this node by its ID. The network needs a serving node with room.'
}

/**
 * In place of the checks below, which are about a NAT
 */
const CONFINED_CHECKS: Array<(findings: Findings) => string | false> = [
  ({ carrier }) => carrier === 'udp'
    ? 'UDP gets to only a few of the nodes that are up, as when a firewall allows only some ports.'
    : 'Most nodes that are up do not answer over UDP, so a firewall probably drops it. This node got in by a web port.',

  ({ proxies, proxyFailure }) => proxies === 0
    ? `No node relays for us${proxyFailure == null ? '' : ` (${proxyFailure})`}, so this node cannot reach the rest of the network.`
    : 'Records and streams work, but all go through a proxy, at the speed that it allows, and the NAT cannot be tested. For direct paths, let UDP out to any port, and its replies in; a running node then moves over by itself.',

  ({ proxies, carrier }) => proxies === 1 && carrier !== 'udp' &&
    'There is no standby proxy yet. A node outlives its proxy only if another public node runs "tesseras serve --web".',

  unregistered
]

/**
 * Each gives its advice if it applies, to a node that has joined
 */
const NETWORK_CHECKS: Array<(findings: Findings) => string | false> = [
  ({ nat }) => BY_NAT[nat],

  ({ nat, translated, portMapping, host: { outsidePort } }) => nat === 'global' && translated && portMapping?.reachable !== true &&
    (outsidePort == null ? 'The address is translated, by a forwarded port or a NAT that lets anyone in.' : `A probe came in through the outside port, ${outsidePort}, so peers are told to use that.`),

  ({ local }) => local &&
    'The observers are all on this machine or its own network, so this says nothing about the internet.',

  ({ nat, provisional, local, observers }) => provisional && !local && nat !== 'nat' && nat !== 'unknown' &&
    `This rests on ${plural(observers, 'observer')}, and a larger network could show otherwise.`,

  unregistered,

  findings => isClosed(findings) && findings.proxies === 0 &&
    `No node relays for us${findings.proxyFailure == null ? '' : ` (${findings.proxyFailure})`}, so a peer that cannot punch through will not connect.`,

  findings => isClosed(findings) && findings.translated && findings.portMapping == null && findings.host.outsidePort == null && findings.host.nat64Prefix == null &&
    'Many home routers open a port when asked. To try that, add --port-mapping.',

  findings => isClosed(findings) && !findings.fixedPort &&
    'To test a UDP port that you have opened or forwarded, use --listen 0.0.0.0:PORT.',

  findings => isClosed(findings) && findings.translated && findings.host.outsidePort == null && findings.host.nat64Prefix == null &&
    'If a container or a router publishes the port under another number, give that number as --outside-port.',

  findings => isClosed(findings) && findings.host.outsidePort != null &&
    `No probe came in through the outside port, ${findings.host.outsidePort}. Check that it is published for UDP, and leads to the port in --listen.`
]

export function advise (findings: Findings): string[] {
  const { link, portMapping, seenAt } = findings
  const network = findings.problem == null ? (findings.confined ? CONFINED_CHECKS : NETWORK_CHECKS).map(check => check(findings)) : WHEN_ALONE[findings.problem]

  return [...network, ...portMapping == null ? [] : MAPPING_CHECKS.map(check => check({ ...portMapping, seenAt })), ...link == null ? [] : LINK_CHECKS.map(check => check(link)), ...HOST_CHECKS.map(check => check(findings.host))].filter(advice => advice !== false)
}
